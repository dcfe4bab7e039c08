"""The latent class logit (Kamakura and Russell 1989). With one class it is the plain logit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from isjax._numerics.segments import by_owner, unit_sums
from isjax.latent.empty import Empty
from isjax.models.base import Explored, Numbering
from isjax.models.choice.base import ChoiceModel, ChoiceTable
from isjax.models.choice.class_search import doubts_on, explore
from isjax.models.choice.equations import Tastes, log_chances
from isjax.models.choice.labels import Classes
from isjax.models.choice.mixture import Mixed, Mixture, log_shares
from isjax.models.choice.numbering import numbering_of
from isjax.models.choice.people import People
from isjax.models.columns import Regression
from isjax.models.compact import Compact
from isjax.models.panel.base import Chunk
from isjax.models.standardisation import Basis, Standardised, are_free
from isjax.parameters.declaration import Parameter, Params


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["chunks", "places", "people"],
    meta_fields=["tastes", "classes"],
    drop_fields=["table"],
)
@dataclass(frozen=True, eq=False, repr=False)
class ClassLogit(ChoiceModel):
    """The likelihood sums over the classes, so it is exact and nothing is left to integrate."""

    offers = ChoiceModel.offers | {"classes"}

    chunks: Chunk
    places: Int[Array | np.ndarray, " units"]
    people: People
    tastes: Tastes
    classes: Classes
    table: ChoiceTable | None = None

    @property
    def class_count(self) -> int:
        return self.classes.count

    @property
    def is_exact(self) -> bool:
        return True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.classes.parameters

    def part(self, chunk: Chunk, params: Params) -> Empty:
        (gaps, is_open), slots = chunk.rows, len(chunk.units)
        utilities = gaps.reshape(len(gaps), -1, gaps.shape[-1])
        if self.classes.names:
            tastes = jnp.stack([params[k].reshape(slots, -1) for k in self.classes.names], axis=1)
            utilities = utilities @ by_owner(self.tastes.in_utility(tastes), chunk.owners)
        logs = unit_sums(jax.vmap(log_chances)(is_open, utilities), chunk.owners, slots)
        if self.people.traits is not None:
            slopes = jnp.stack([params[k] for k in self.classes.membership], axis=1)
            odds = jnp.pad((self.people.traits[..., None] * slopes).sum(axis=1), ((0, 0), (1, 0)))
            logs += jax.nn.log_softmax(odds, axis=1)
        return Empty(jax.nn.logsumexp(logs, axis=1))

    def effects(self, params: Params, latent: Float[Array, "d draws"]) -> Float[Array, "k draws"]:
        """No normals decide them: see `memberships`."""
        return latent

    def compact(self, spare: int = 0) -> Compact:
        whole = replace(self, **self._table.laid_out((0, spare)))
        rows, tastes = whole.chunks.rows, self.tastes.anonymous()
        if self.class_count > 1 or tastes.price is not None:
            anonymous = replace(whole, tastes=tastes, classes=self.classes.anonymous())
            return whole._compact(anonymous, np.zeros((*rows.is_open.shape[:3], 0)))
        # A plain logit is linear, so the gaps in utility come in as shifts.
        chunks = whole.chunks._replace(rows=rows._replace(gaps=rows.gaps[..., :0]))
        tastes = replace(tastes, names=(), signs=(), shapes=())
        anonymous = replace(whole, chunks=chunks, tastes=tastes, classes=Classes(1, (), ()))
        return whole._compact(
            anonymous, rows.gaps.reshape(*rows.gaps.shape[:2], -1, len(self.sizes))
        )

    def shifted(self, shifts: Array) -> "ClassLogit":
        if self.classes.names:
            return self
        rows = self.chunks.rows._replace(gaps=shifts.reshape(*self.chunks.rows.is_open.shape, 1))
        return replace(self, chunks=self.chunks._replace(rows=rows))

    @property
    def effect_names(self) -> tuple[str, ...]:
        return self.tastes.names if self.class_count > 1 else ()

    @property
    def tested(self) -> tuple[str, ...]:
        return tuple(label for p in self.parameters for label in p.labels)

    @property
    def title(self) -> str:
        count = self.class_count
        return self._titled(
            f"Logit with {count} latent classes" if count > 1 else "Multinomial logit"
        )

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture.of(self._table.rows, self._table.units, self.people)

    def starts(self) -> list[dict[str, Any]]:
        """Each class has each multiple in one of them, so that their default priors are alike."""
        count, traits = self.class_count, len(self.classes.membership)
        multiples = np.arange(1, count + 1) * 2 / (count + 1)
        return [
            self.classes.named(
                np.outer(self.plain_tastes, np.roll(multiples, turn)), np.zeros((traits, count))
            )
            for turn in range(count)
        ]

    def explored(self, fixed: Mapping[str, float], seed: int) -> Explored | None:
        if self.class_count == 1 or len(fixed) == len(self.tested):
            return None
        found, key = vars(self).setdefault("_explored", {}), (frozenset(fixed.items()), seed)
        if key not in found:
            found[key] = explore(self, fixed, seed)
        return found[key]

    def numbering(self, fixed: Mapping[str, float]) -> Numbering | None:
        if (found := self.explored(fixed, 0)) is None:
            return None
        return numbering_of(self.classes, found.params, self.in_money(self.sizes), fixed)

    def cautions(
        self, params: dict[str, Any], fixed: Collection[str], converged: bool
    ) -> list[str]:
        cautions = super().cautions(params, fixed, converged)
        if self.class_count == 1:
            return cautions
        mixed = self._mixed(params)
        return cautions + doubts_on(self, mixed.logs[0], mixed.posterior[0], converged)

    def scales(self) -> dict[str, float]:
        if (traits := self.people.traits) is None:
            return super().scales()
        typical = np.sqrt(np.mean(traits**2, axis=0))
        sizes = 1 / np.where(typical > 0, typical, 1)
        return super().scales() | dict(zip(self.classes.membership, sizes, strict=True))

    def preconditioner(self) -> dict[tuple[str, str], float]:
        return {
            (self.classes.label(first, number), self.classes.label(second, number)): slope
            for (first, second), slope in super().preconditioner().items()
            for number in range(self.class_count)
        }

    def bases(self, given: Collection[str]) -> dict[str, float]:
        label, bases = self.classes.label, dict[str, float]()
        for number in range(self.class_count):
            known = [name for name in self.tastes.names if label(name, number) in given]
            bases |= {label(name, number): 0.0 for name in self.base_names(known)}
        return bases

    def regression(self) -> Regression:
        """A class's coefficients act on rows that are not known."""
        if self.class_count == 1:
            return super().regression()
        return Regression((), np.zeros((0, 0)), np.zeros(0))

    def standardised(self, held: Collection[str]) -> Standardised:
        """The classes share their bases, so one entry that is held keeps a whole parameter."""
        names, membership = self.tastes.names, self.classes.membership
        kept = [p.name for p in self.parameters if not set(p.labels).isdisjoint(held)]
        basis = Basis.orthogonal(self.gaps, self._may_absorb(kept))
        model, bases = self._in_basis(basis), [(names, basis)]
        if (traits := self.people.traits) is not None:
            of_traits = Basis.orthogonal(np.asarray(traits), are_free(membership, kept)[:, None])
            bases.append((membership, of_traits))
            table = model._table._replace(
                reader=model._table.reader._replace(trait_basis=of_traits)
            )
            people = self.people._replace(traits=of_traits.columns(np.asarray(traits)))
            model = replace(model, people=people, table=table)

        def mapped(bases: list[tuple[Any, Basis]], params: dict[str, Any]) -> dict[str, Any]:
            return params | {
                k: v for own, b in bases for k, v in b.coefficients(own, params).items()
            }

        changed = {name for own, basis in bases for name in basis.changed(own)}
        return Standardised(
            model,
            frozenset(label for p in self.parameters if p.name in changed for label in p.labels),
            partial(mapped, bases),
            partial(mapped, [(own, basis.inverse()) for own, basis in bases]),
            basis.matrix,
        )

    def memberships(self, params: dict[str, Any]) -> Float[np.ndarray, "people classes"]:
        """Each person's class probabilities, given their choices."""
        return self._mixed(params).posterior[0]

    def class_shares(
        self, params: dict[str, Any], traits: Float[np.ndarray, "n m"]
    ) -> Float[np.ndarray, "n classes"]:
        """The class probabilities of people with these traits, before any choice is seen."""
        return np.exp(log_shares(traits, self.classes.arrays(params)[1]))

    def _mixed(self, params: dict[str, Any]) -> Mixed:
        tastes, slopes = self.classes.arrays(params)
        return self.mixture.at(self.tastes.in_utility(tastes)[None], slopes[None])
