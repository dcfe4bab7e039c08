"""What the models of choices share: their table, their coefficients, and their plain logit."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from isjax._messages import shown
from isjax._numerics.small import library_of
from isjax._numerics.special import logsumexp, softmax
from isjax.data.formulas.formula import evaluate
from isjax.data.groups import numbered, numbers_among
from isjax.inference.batch import climb_together
from isjax.models.base import Nouns
from isjax.models.choice.bases import Covariate, bases_of
from isjax.models.choice.cases import ChoiceCases
from isjax.models.choice.equations import TaskRows, Tastes
from isjax.models.choice.people import People
from isjax.models.choice.table import ChoiceReader, Tasks
from isjax.models.columns import Regression, Residuals, residuals_of
from isjax.models.panel.base import Chunk, PanelModel
from isjax.models.panel.packing import Packing, pack, padded_packing
from isjax.models.standardisation import Basis, are_free

# A price's coefficient starts from at least this share of its natural size.
_LEAST_PRICE = 0.1
# The relative step of a central difference.
_STEP = 1e-5


class ChoiceTable(NamedTuple):
    reader: ChoiceReader
    tasks: Tasks
    # Each task's chosen row, or -1.
    chosen: Int[np.ndarray, " tasks"]
    rows: TaskRows
    # Of the people.
    ids: pd.Index
    # Each task's person, as a place among `ids`.
    units: Int[np.ndarray, " tasks"]
    covariates: tuple[Covariate, ...]
    # With a row for each alternative of each task.
    frame: pd.DataFrame

    @classmethod
    def of(cls, reader: ChoiceReader, frame: pd.DataFrame, tasks: Tasks, covariates: Any) -> Self:
        chosen, (units, ids) = reader.chosen(frame, tasks), numbered(tasks.people)
        rows = _against_chosen(tasks, chosen)
        return cls(reader, tasks, chosen, rows, ids, units, covariates, frame.copy())

    def laid_out(self, padding: tuple[int, int] | None = None) -> dict[str, Any]:
        """A model's `chunks` and `places`. `padding` is its latent size, and the spare sizes."""
        order, width = np.argsort(self.units, kind="stable"), self.rows.is_open.shape[1]
        packing: Packing = (
            padded_packing(self.units, order, *padding, width)
            if padding
            else pack(self.units, order, width)
        )
        rows = TaskRows(packing.take(self.rows.gaps, 0), packing.take(self.rows.is_open, False))
        return {"chunks": Chunk(packing.units, packing.owners, rows), "places": packing.places}


class ChoiceModel(PanelModel):
    offers = PanelModel.offers | {"choices", "paper priors"}
    nouns = Nouns("person", "people", "tasks")

    # In one part of the model, it has a row for each slot.
    people: People
    tastes: Tastes

    @property
    def unit_weights(self) -> Any:
        return self.people.weights

    def has_valid_data(self) -> Bool[Array, ""]:
        leaves = jax.tree.leaves((self.chunks.rows.gaps, self.people))
        library = library_of(leaves)
        return library.stack([library.isfinite(leaf).all() for leaf in leaves]).all()

    @property
    def latent_size(self) -> int:
        return self.tastes.size

    def _with_chunk(self, chunk: Chunk) -> PanelModel:
        library = library_of((self.people, chunk))

        def by_slot(values: Any) -> Any:
            """The slot of no person takes the last row, which is zero."""
            return library.concatenate([values, library.zeros_like(values[:1])])[chunk.units]

        return replace(super()._with_chunk(chunk), people=jax.tree.map(by_slot, self.people))  # type: ignore[type-var]

    def observations(self) -> pd.DataFrame:
        """The chosen alternative of each task."""
        table = self._table
        names = pd.Series(table.tasks.alternatives[table.chosen], table.tasks.ids)
        return names.where(table.chosen >= 0).to_frame(table.reader.choice)

    def bases(self, given: Collection[str]) -> dict[str, float]:
        return dict.fromkeys(self.base_names(given), 0.0)

    def base_names(self, given: Collection[str]) -> list[str]:
        if self.table is None:
            return []
        return bases_of(self.table.covariates, self.tastes, self.gaps, given)

    def codings(self) -> list[str]:
        if self.table is None:
            return []
        reader, price = self.table.reader, self._price_name
        lines = [reader.outcomes.describe("The chosen row")] if reader.outcomes else []
        if price:
            lines.append(
                f"Beside {price}, a coefficient is what people would pay for one unit more."
            )
        if reader.weights:
            lines.append(f"People count by {reader.weights}, scaled to a mean of one.")
        return lines

    def cautions(
        self, params: dict[str, Any], fixed: Collection[str], converged: bool
    ) -> list[str]:
        if (place := self.tastes.price) is None or self.tastes.signs[place]:
            return []
        if np.max(params[price := self.tastes.names[place]]) <= 0:
            return []
        return [
            f"The coefficient of {price} is positive{' in a class' * (self.class_count > 1)}: a "
            "higher price attracts, which reverses the sign of every willingness to pay. Give "
            "the price as it is paid, and not negated."
        ]

    @property
    def predictable(self) -> tuple[str, ...]:
        return "mean", "signal", "probability"

    def scales(self) -> dict[str, float]:
        tastes, typical = self.tastes, self._columns.lengths / len(self.gaps) ** 0.5
        sizes = self.in_money(1 / (typical + (typical == 0)))
        return dict(zip(tastes.names, np.where(tastes.signs, 1, sizes), strict=True))

    def preconditioner(self) -> dict[tuple[str, str], float]:
        preconditioner = self._columns.preconditioner(self.tastes.names)
        return {
            pair: slope
            for pair, slope in preconditioner.items()
            if set(pair) <= set(self.linear_names)
        }

    def cases(self, data: Any, params: dict[str, Any], of: str, seed: int) -> ChoiceCases:
        table = self._table
        if data is None:
            people = jax.tree.map(lambda values: values[table.units], self.people)
            return ChoiceCases(self.tastes, table.tasks, table.units, people, of)
        reader = table.reader
        frame = reader.long(data)
        tasks = reader.tasks(frame)
        people = reader.people(frame, tasks, needs_weights=False)
        people = jax.tree.map(lambda values: values[numbered(tasks.people)[0]], people)
        units = np.full(len(tasks.people), -1)
        if reader.names_people(frame):
            units = numbers_among(table.ids, tasks.people, "person")
        return ChoiceCases(self.tastes, tasks, units, people, of)

    @property
    def attribute_columns(self) -> list[str]:
        """The table's columns of numbers that the attributes are made of."""
        terms = self._table.reader.attributes
        return list(dict.fromkeys(k for t in terms for k in t.columns if k not in t.categorical))

    def attribute_slopes(self, data: Any, column: str) -> Float[np.ndarray, "rows k"]:
        """The derivatives of each row's attributes in the logarithm of this column."""
        if column not in (known := self.attribute_columns):
            raise ValueError(
                f"An elasticity is in a column of numbers that the attributes use "
                f"({', '.join(known)}); got {shown(column)}."
            )
        reader = self._table.reader
        frame = self._table.frame if data is None else reader.long(data)
        values = evaluate(column, frame, "attribute")
        up, down = (
            reader.tasks(frame.assign(**{column: values * (1 + step)})).attributes
            for step in (_STEP, -_STEP)
        )
        return np.nan_to_num(up - down) / (2 * _STEP)

    def regression(self) -> Regression:
        gaps = self.gaps[:, np.isin(self.tastes.names, self.linear_names)]
        return Regression(self.linear_names, gaps, -np.ones(len(gaps)))

    def _may_absorb(self, held: Collection[str]) -> Bool[np.ndarray, "k k"]:
        """Only differences of attributes count, so an origin matters in their products alone."""
        is_linear = np.isin(self.tastes.names, self.linear_names)
        return np.outer(are_free(self.tastes.names, held) & is_linear, is_linear)

    def _in_basis(self, basis: Basis) -> Self:
        def in_basis(rows: TaskRows) -> TaskRows:
            return rows._replace(gaps=basis.columns(rows.gaps))  # type: ignore[arg-type]

        table, chunks = self._table, self.chunks._replace(rows=in_basis(self.chunks.rows))
        table = table._replace(
            reader=table.reader._replace(basis=basis),
            tasks=table.tasks._replace(attributes=basis.columns(table.tasks.attributes)),
            rows=in_basis(table.rows),
        )
        return replace(self, chunks=chunks, table=table)  # type: ignore[type-var]

    def _titled(self, kind: str) -> str:
        return kind + (f", willingness to pay in {self._price_name}" if self._price_name else "")

    @property
    def _price_name(self) -> str | None:
        return None if self.tastes.price is None else self.tastes.names[self.tastes.price]

    @property
    def linear_names(self) -> list[str]:
        """The coefficients that move the utilities in proportion, if the others are held."""
        pairs = zip(self.tastes.names, self.tastes.signs, strict=True)
        return [name for name, sign in pairs if not sign and name != self._price_name]

    @cached_property
    def gaps(self) -> Float[np.ndarray, "rivals k"]:
        return self._table.rows.gaps[self._table.rows.is_open]

    @cached_property
    def _columns(self) -> Residuals:
        return residuals_of(self.gaps)

    @cached_property
    def sizes(self) -> Float[np.ndarray, " k"]:
        """The coefficients of utility that move a typical gap in it by one."""
        typical = np.sqrt(np.mean(self.gaps**2, axis=0))
        return 1 / np.where(typical > 0, typical, 1)

    def in_money(self, coefficients: Float[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
        """With a price, all but its own are divided by the utility of a unit of money."""
        if (price := self.tastes.price) is None:
            return coefficients
        worth = max(abs(self.plain_logit[price]), _LEAST_PRICE * self.sizes[price])
        return np.where(np.arange(len(coefficients)) == price, coefficients, coefficients / worth)

    @property
    def plain_tastes(self) -> Float[np.ndarray, " k"]:
        """The plain logit's estimates, as the model's coefficients are meant."""
        tastes, price = self.in_money(self.plain_logit), self.tastes.price
        if price is None or tastes[price] <= 0 or self.tastes.signs[price]:
            return tastes
        return np.where(np.arange(len(tastes)) == price, tastes, -tastes)

    @cached_property
    def plain_logit(self) -> Float[np.ndarray, " k"]:
        def gain(betas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            value, slope = self.plain_loss(betas[0])
            return -np.array([value]), -slope[None]

        curvatures = np.full(len(self.sizes), len(self._table.units) / 4)
        return climb_together(gain, 0 * self.sizes[None], curvatures)[0][0] * self.sizes

    def plain_loss(self, beta: Float[np.ndarray, " k"]) -> tuple[float, Float[np.ndarray, " k"]]:
        """And its gradient, in `sizes`. A slight penalty keeps starts finite under separation."""
        (gaps, is_open), weights = self._table.rows, self.people.weights
        gaps = gaps * self.sizes
        weights = np.ones(len(gaps)) if weights is None else weights[self._table.units]
        utilities = np.pad(np.where(is_open, gaps @ beta, -np.inf), ((0, 0), (1, 0)))
        slope = np.tensordot(weights[:, None] * softmax(utilities, axis=1)[:, 1:], gaps)
        value = (weights * logsumexp(utilities, axis=1)).sum()
        return value + beta @ beta / 20, slope + beta / 10


def _against_chosen(tasks: Tasks, chosen: Int[np.ndarray, " tasks"]) -> TaskRows:
    is_rival = (tasks.rows >= 0) & (tasks.rows != chosen[:, None]) & (chosen[:, None] >= 0)
    places = np.argsort(~is_rival, axis=1, kind="stable")[:, :-1]
    rivals, is_open = (
        np.take_along_axis(cells, places, axis=1) for cells in (tasks.rows, is_rival)
    )
    gaps = tasks.attributes[rivals] - tasks.attributes[chosen, None]
    return TaskRows(np.where(is_open[..., None], gaps, 0), is_open)  # type: ignore[arg-type]
