"""Mixed models with one grouping factor, or none.

They are those of sections 4.1 and 4.3 of Pitt, Tran, Scharth and Kohn (2013).
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from isjax._numerics.small import library_of
from isjax.families.base import Family
from isjax.families.ordinal import Ordinal
from isjax.latent.independent.structure import IndependentUnits
from isjax.latent.protocol import Latent
from isjax.models.columns import Regression, residuals_of, unit_columns
from isjax.models.compact import Compact
from isjax.models.mixed.cases import GlmmCases
from isjax.models.mixed.equations import GlmmEquations, GlmmRows, repeats_a_period, require_regular
from isjax.models.mixed.fixed import FixedPart
from isjax.models.mixed.rows import MEAN
from isjax.models.mixed.table import GlmmTable
from isjax.models.panel.base import Cases, Chunk, PanelModel, UnitDraws
from isjax.models.panel.packing import padded_packing
from isjax.models.standardisation import Basis, Map, Standardised
from isjax.parameters.declaration import Parameter, Params

# Independent effects compete if the others leave less than this share of one's column.
_COMPETING = 0.3


def packed_rows(table: GlmmTable) -> GlmmRows:
    rows, packing = table.rows(), table.packing
    # The padding holds values that the family can produce.
    observed = rows._replace(
        y=packing.take(rows.y, rows.y[0]),
        trials=packing.take(rows.trials, rows.trials[0]),
        seen=packing.take(rows.seen, False),
        predictors=jax.tree.map(lambda values: packing.take(values, 0), rows.predictors),
        weights=None if rows.weights is None else packing.take(rows.weights, 1),
    )
    steps = None if table.steps is None else packing.take(table.steps, -1)
    return GlmmRows(observed, packing.take(np.nan_to_num(table.design.random), 0), steps)


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["chunks", "places"],
    meta_fields=["equations"],
    drop_fields=["table"],
)
@dataclass(frozen=True, eq=False, repr=False)
class Glmm(PanelModel):
    chunks: Chunk
    places: Int[Array | np.ndarray, " units"]
    equations: GlmmEquations
    table: GlmmTable | None = None

    @classmethod
    def packed(cls, equations: GlmmEquations, table: GlmmTable) -> Self:
        packing = table.packing
        chunks = Chunk(packing.units, packing.owners, packed_rows(table))
        return cls(chunks, packing.places, equations, table)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.equations.parameters

    def part(self, chunk: Chunk, params: Params) -> Latent:
        if not self.has_latent:
            return self.equations.without_effects(chunk, params)
        if self.has_paths:
            return self.equations.paths(chunk, params)
        return IndependentUnits(self.equations.units(chunk, params))

    def compact(self, spare: int = 0) -> Compact:
        whole, covariance = self._padded(spare), self.equations.covariance.anonymous()
        observed, regressors = whole.chunks.rows.observed.split()
        equations = replace(
            self.equations, law=self.equations.law.anonymous(), covariance=covariance
        )
        chunks = whole.chunks._replace(rows=whole.chunks.rows._replace(observed=observed))
        # A block's cells are the predictors of its rows.
        *blocks, length, predictors, count = regressors.shape
        regressors = regressors.reshape(*blocks, length * predictors, count)
        return whole._compact(replace(whole, chunks=chunks, equations=equations), regressors)

    def shifted(self, shifts: Array) -> "Glmm":
        rows = self.chunks.rows
        observed = rows.observed.shifted(shifts.reshape(*rows.observed.y.shape, -1))
        return replace(self, chunks=self.chunks._replace(rows=rows._replace(observed=observed)))

    def has_valid_data(self) -> Bool[Array, ""]:
        library, (rows, random, *_) = library_of(self.chunks), self.chunks.rows
        inputs = jax.tree.leaves((rows.predictors, rows.weights, random))
        finite = [library.isfinite(x).all() for x in inputs]
        return self.equations.family.admits(rows.y, rows.trials).all() & library.stack(finite).all()

    def admits(self, params: Params) -> Bool[Array, ""]:
        if not self.equations.may_lack_noise:
            return super().admits(params)
        is_singular = (params["sigma"] == 0) | repeats_a_period(self.chunks)
        return super().admits(params) & ~((params["scale"] == 0) & is_singular)

    def admits_all_in_range(self, fixed: dict[str, float]) -> bool:
        return fixed.get("scale") != 0

    def explain(self, params: dict[str, Any]) -> None:
        if self.equations.may_lack_noise:
            require_regular(self.chunks, params)

    def codings(self) -> list[str]:
        if self.table is None:
            return []
        reader = self.table.reader
        periods = [f"A period of ar1() is {reader.calendar.length}."] if reader.calendar else []
        lines = [pair.describe() for pair in reader.outcomes] + periods
        lines += [side.describe(self.equations.family) for side in reader.sides]
        if reader.weights is not None:
            lines.append(f"Each row's log density is multiplied by {reader.weights}.")
        if dropped := self.table.dropped:
            lines.append(f"Dropped {dropped:,} row{'s' * (dropped > 1)} with a missing input.")
        return lines

    @property
    def predictable(self) -> tuple[str, ...]:
        family = self.equations.family
        has_probability = family.counts_successes or isinstance(family, Ordinal)
        return "mean", "signal", *["probability"] * has_probability, *["ar1"] * self.has_paths

    @property
    def tested(self) -> tuple[str, ...]:
        return self.equations.coefficients

    @property
    def is_gaussian(self) -> bool:
        return self.equations.family.is_gaussian

    @property
    def is_exact(self) -> bool:
        return self.is_gaussian or not self.has_latent

    @property
    def families(self) -> tuple[Family, ...]:
        return (self.equations.family,)

    @property
    def has_paths(self) -> bool:
        return self.equations.has_path

    @property
    def effect_names(self) -> tuple[str, ...]:
        return self.equations.covariance.names

    @property
    def latent_size(self) -> int:
        return len(self.effect_names)

    def effects(self, params: Params, latent: Float[Array, "d draws"]) -> Float[Array, "k draws"]:
        return self.equations.covariance.root(params) @ latent

    @property
    def title(self) -> str:
        family = self.equations.family.title
        return f"{self.table.formula if self.table else 'Mixed model'} ({family})"

    def observations(self) -> pd.DataFrame:
        observed = self._table.observed
        return pd.DataFrame(observed.values, self._table.labels, observed.names)

    def starts(self) -> list[dict[str, Any]]:
        equations, shared, spread = self.equations, self._fixed.starts(), self._fixed.spread
        # A correlation that has died away between rows would leave the search no slope in phi.
        gap = self._typical_gap
        pairs = [(0.3, 0.7 ** (1 / gap)), (0.8, 0.5 ** (1 / gap))]
        if gap > 1 and gap % 2:
            # Nor has an odd power a slope at zero, so the search cannot change its sign.
            pairs += [(share, -phi) for share, phi in pairs]
        starts = [
            {"phi": phi, "sigma": share * spread * (1 - phi**2) ** 0.5}
            | shared
            | equations.covariance.start(share * self._effect_sizes)
            for share, phi in pairs
        ]
        return [starts[0] | {"sd": sds} for sds in self._rival_sds] or starts

    @property
    def has_several_maxima(self) -> bool:
        return bool(self._rival_sds)

    def standardised(self, held: Collection[str]) -> Standardised:
        table, covariance, fixed = self._table, self.equations.covariance, self._fixed.recoded(held)
        random = Basis.orthogonal(table.design.random[self._seen], covariance.may_absorb(held))
        bases = fixed.recodings, random
        design, reader = table.design.in_bases(*bases), table.reader._replace(bases=bases)

        def mapped(fixed: Map, random: Basis, params: dict[str, Any]) -> dict[str, Any]:
            return fixed(params) | covariance.transformed(random, params)

        return Standardised(
            self._recoded(table._replace(design=design, reader=reader)),
            fixed.changed | covariance.changed(random),
            partial(mapped, fixed.to_user, random),
            partial(mapped, fixed.from_user, random.inverse()),
            random.matrix,
        )

    def scales(self) -> dict[str, float]:
        return (
            dict.fromkeys(("scale", "sigma"), self._fixed.spread)
            | self._fixed.scales()
            | self.equations.covariance.scales(self._effect_sizes)
        )

    def preconditioner(self) -> dict[tuple[str, str], float]:
        return self._fixed.preconditioner()

    def cautions(
        self, params: dict[str, Any], fixed: Collection[str], converged: bool
    ) -> list[str]:
        if not converged and self._may_spike():
            return [
                "ar1() can fit each response exactly, and with weights above 1 the likelihood then "
                "rises without end as the noise vanishes. If the weights are precisions, write "
                'dispersion="~ offset(-log(w) / 2)" in their place.'
            ]
        return [note for each in self._groupings(fixed) for note in self._on_grouping(*each, fixed)]

    def cases(self, data: Any, params: dict[str, Any], of: str, seed: int) -> Cases:
        return GlmmCases(self.equations, self._table, data, params, of, seed)

    def drawn(self, number: int, params: dict[str, Any], weights: Any, values: Any) -> UnitDraws:
        if not self.has_paths:
            return super().drawn(number, params, weights, values)
        packing = self._table.packing
        rows = packing.rows[number, :, 0]
        firsts = np.searchsorted(
            packing.owners[number], np.arange(len(weights)).clip(max=packing.owners[number, -1])
        )
        root = self.equations.covariance.host_root(params)
        paths = values[rows >= 0, -1] * params["sigma"] / np.sqrt(1 - params["phi"] ** 2)
        drawn = super().drawn(number, params, weights, root @ values[firsts, :-1])
        rows, slots = rows[rows >= 0], packing.owners[number][rows >= 0]
        if self.equations.may_lack_noise and params["scale"] == 0:
            # The sampler drew no path, since each response gives it.
            rows, slots = rows[self._seen[rows]], slots[self._seen[rows]]
            design = self._table.design
            known = design.predictors[MEAN].at(self.equations.coefficients, params)[rows]
            random = (design.random[rows, None] @ drawn.effects[slots])[:, 0]
            paths = (self._table.observed.values[rows, 0] - known)[:, None] - random
        return drawn._replace(rows=rows, slots=slots, paths=paths)

    def regression(self) -> Regression:
        return self._fixed.regression()

    def restricted(self) -> Sequence[str]:
        if not self.is_gaussian:
            return super().restricted()
        names = dict(self.equations.law.names)[MEAN]
        pairs = zip(names, self._fixed.dependent().dependent, strict=False)
        return [name for name, is_dependent in pairs if not is_dependent]

    def _may_spike(self) -> bool:
        weights, is_density = self._table.weights, not self.equations.family.is_discrete
        return self.has_paths and is_density and weights is not None and bool(weights.max() > 1)

    def _padded(self, spare: int) -> Self:
        table = self._table
        order, length = np.argsort(table.units, kind="stable"), None
        if table.design.times is not None:
            order, length = np.lexsort((table.design.times, table.units)), 1
        elif not self.has_latent:
            length = 1
        packing = padded_packing(table.units, order, self.quadrature_size, spare, length=length)
        return self.packed(self.equations, table._replace(packing=packing))

    def _recoded(self, table: GlmmTable) -> Self:
        """With other regressors in the same rows."""
        return self.packed(self.equations, table)

    def _groupings(self, fixed: Collection[str]) -> list[tuple[str, str, np.ndarray]]:
        """Of each free random intercept: a level's noun, its sd's label, and each row's level."""
        has_one = "intercept" in self.effect_names and "sd[intercept]" not in fixed
        return [("unit", "sd[intercept]", self._table.units)] * has_one

    def _on_grouping(
        self, noun: str, label: str, levels: Int[np.ndarray, " rows"], fixed: Collection[str]
    ) -> Iterator[str]:
        levels, equations = levels[self._seen], self.equations
        sizes, sums = np.bincount(levels), np.bincount(levels, self._fixed.separation())
        if (abs(sums) == sizes).all() and sums.min() < 0 < sums.max() and sizes.max() > 1:
            yield (
                f"Within each {noun} the responses are all failures or all successes, so the "
                f"likelihood rises without end with {label}. Its estimate and all the errors "
                f"cannot be trusted. Take one row for each {noun}, and no random effect."
            )
        has_noise = equations.family.is_gaussian and equations.law.is_plain and "scale" not in fixed
        if has_noise and sizes.max() == 1:
            yield (
                f"No {noun} has more than one observation, so the data give only the sum of the "
                f"squares of {label} and scale. Their split, its errors and the effects are "
                "arbitrary. Check the grouping factor, or fix one of the two."
            )
        if np.count_nonzero(sizes) == 1 and "intercept" in equations.coefficients:
            yield (
                f"Only one {noun} is observed, so {label} cannot be told from the intercept. Check "
                "the grouping factor, or leave its term out."
            )

    @property
    def _seen(self) -> Bool[np.ndarray, " rows"]:
        return ~np.isnan(self._table.observed.values[:, 0])

    @property
    def _typical_gap(self) -> int:
        """The periods from one of a unit's observations to its next."""
        if (times := self._table.design.times) is None:
            return 1
        units, times = self._table.units[self._seen], times[self._seen]
        order = np.lexsort((times, units))
        gaps = np.diff(times[order])[np.diff(units[order]) == 0]
        return int(np.quantile(gaps[gaps > 0], 0.5, method="lower")) if gaps.any() else 1

    @cached_property
    def _fixed(self) -> FixedPart:
        return FixedPart(self.equations.law, self._table.observed, self._table.design.predictors)

    @property
    def _effect_sizes(self) -> Float[np.ndarray, " effects"]:
        _, lengths = unit_columns(self._table.design.random[self._seen])
        return self._fixed.spread * self._seen.sum() ** 0.5 / lengths

    @cached_property
    def _rival_sds(self) -> list[Float[np.ndarray, " effects"]]:
        """Starts for independent effects on nearly collinear columns, such as `(year || g)`.

        Any one of them may stand in for the rest. Or all are so large that their difference counts.
        """
        if self._table.reader.bases is None or self.latent_size < 2:
            return []
        columns, _ = unit_columns(self._table.design.random[self._seen])
        others = (np.delete(columns, i, axis=1) for i in range(self.latent_size))
        pairs = zip(columns.T, others, strict=True)
        shares = np.array([residuals_of(one[:, None], rest).lengths[0] for one, rest in pairs])
        competes, usual = (shares > 0) & (shares < _COMPETING), 0.5 * self._effect_sizes
        if not competes.any():
            return []
        is_other = competes & ~np.eye(len(shares), dtype=bool)[competes]
        return [*np.where(is_other, 0.01, 1) * usual, usual / np.where(competes, shares, 1)]
