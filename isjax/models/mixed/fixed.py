"""What a fit needs of a mixed model's regressors: starts, natural sizes, and a standardised form.

None of it depends on the random effects.
"""

from collections.abc import Collection
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from isjax._numerics.small import block_diagonal
from isjax.families.ordinal import CUT, Ordinal
from isjax.families.zeros import ZERO
from isjax.models.columns import Regression, Residuals, residuals_of, unit_columns
from isjax.models.mixed.columns import Recoding
from isjax.models.mixed.rows import DISPERSION, MEAN, ZEROS, Predictor, RowLaw
from isjax.models.observed import Observed
from isjax.models.standardisation import Basis, are_free

# The share of a signal's spread that the family's own noise starts with.
_NOISE = 0.7


class Recoded(NamedTuple):
    """The standardised regressors, by role, and the maps of their coefficients."""

    law: RowLaw
    recodings: dict[str, Recoding]

    @property
    def changed(self) -> frozenset[str]:
        labels = [self.recodings[role].basis.changed(names) for role, names in self.law.names]
        cuts = self.law.constants[0].labels if np.any(self.recodings[MEAN].centre) else ()
        return frozenset(cuts).union(*labels)

    def to_user(self, params: dict[str, Any]) -> dict[str, Any]:
        for role, names in self.law.names:
            params = params | self.recodings[role].basis.coefficients(names, params)
        return self._with_cuts_moved(params, 1)

    def from_user(self, params: dict[str, Any]) -> dict[str, Any]:
        params = self._with_cuts_moved(params, -1)
        for role, names in self.law.names:
            params = params | self.recodings[role].basis.inverse().coefficients(names, params)
        return params

    def _with_cuts_moved(self, params: dict[str, Any], sign: int) -> dict[str, Any]:
        """By the user's signal at the centre. Draws may be on a last axis."""
        if not np.any(centre := self.recodings[MEAN].centre):
            return params
        pairs = zip(np.ravel(centre).tolist(), dict(self.law.names)[MEAN], strict=True)
        level: Any = sum(value * params[name] for value, name in pairs)
        return params | {CUT: params[CUT] + sign * level[None]}


class FixedPart:
    """Each predictor is judged on the rows that tell of it."""

    def __init__(self, law: RowLaw, observed: Observed, predictors: dict[str, Predictor]) -> None:
        self.law, self.family, self.names = law, law.family, dict(law.names)
        self.y, self.trials = np.asarray(observed.values)[:, 0], np.asarray(observed.trials)[:, 0]
        self.seen, self.predictors = ~np.isnan(self.y), predictors
        self.has_cuts = isinstance(self.family, Ordinal)

    def starts(self) -> dict[str, Any]:
        coefficients, level, _ = self._rough
        starts = self.family.starts(_NOISE * self.spread)
        if self.has_cuts:
            starts[CUT] = starts[CUT] - level
        solutions = {MEAN: coefficients}
        if ZEROS in self.names:
            solutions[ZEROS] = self._fitted(ZEROS, starts.pop(ZERO))[0]
        if DISPERSION in self.names:
            log = np.log(starts.pop(str(self.family.dispersion)))
            solutions[DISPERSION] = self._fitted(DISPERSION, log)[0]
        for role, names in self.names.items():
            starts |= dict(zip(names, solutions[role], strict=True))
        return starts

    @property
    def spread(self) -> float:
        """A signal's natural size."""
        return 1.0 if self.family.link.is_unitless else self._rough[2] or 1.0

    def scales(self) -> dict[str, float]:
        scales: dict[str, float] = {}
        for role, names in self.names.items():
            sizes = self._residuals[role].lengths / self._rows(role).sum() ** 0.5
            unit = self.spread if role == MEAN else 1.0
            scales |= {name: unit / (size or 1) for name, size in zip(names, sizes, strict=True)}
        return scales

    def preconditioner(self) -> dict[tuple[str, str], float]:
        parts = (self._residuals[role].preconditioner(names) for role, names in self.names.items())
        return {pair: slope for part in parts for pair, slope in part.items()}

    def dependent(self) -> Residuals:
        """Of all the coefficients together."""
        lengths, mixings, flags = zip(*self._residuals.values(), strict=True)
        return Residuals(np.concatenate(lengths), block_diagonal(*mixings), np.concatenate(flags))

    def separation(self) -> Float[np.ndarray, " seen"]:
        """`Family.separation` of the rows that are seen."""
        return self.family.separation(self.y[self.seen], self.trials[self.seen])

    def regression(self) -> Regression:
        """A row of the table stands once for each predictor."""
        sides = {
            MEAN: self.separation()[self._rows(MEAN)[self.seen]],
            ZEROS: np.where(self.y[self.seen] == 0, 1.0, -1.0),
            DISPERSION: np.zeros(self._rows(DISPERSION).sum()),
        }
        columns = block_diagonal(*map(self._columns, self.names))
        separation = np.concatenate([sides[role] for role in self.names])
        return Regression(self.law.coefficients, columns, separation, self._ones(len(columns)))

    def recoded(self, held: Collection[str]) -> Recoded:
        recodings = {}
        for role, names in self.names.items():
            columns, centre = self._columns(role), np.zeros(len(names))
            if self.has_cuts and are_free(self.law.constants[0].labels, held).all():
                # A constant column would leave only rounding.
                centre = np.where(np.ptp(columns, axis=0) > 0, columns.mean(axis=0), columns[0])
            basis = Basis.orthogonal(columns - centre, are_free(names, held)[:, None])
            recodings[role] = Recoding(basis, centre)
        return Recoded(self.law, recodings)

    @cached_property
    def _signals(self) -> Float[np.ndarray, " rows"]:
        signals = np.full(len(self.y), np.nan)
        signals[self.seen] = self.family.rough_signal(self.y[self.seen], self.trials[self.seen])
        return signals

    def _rows(self, role: str) -> Bool[np.ndarray, " rows"]:
        """A zero before a hurdle tells only of the zeros."""
        is_all = role == ZEROS or ZEROS not in self.names
        return self.seen if is_all else ~np.isnan(self._signals)

    def _columns(self, role: str) -> Float[np.ndarray, "n k"]:
        return np.asarray(self.predictors[role].columns)[self._rows(role)]

    def _ones(self, count: int) -> Float[np.ndarray, "n 1"] | None:
        """Thresholds that move together act as an intercept."""
        return np.ones((count, 1)) if self.has_cuts else None

    @cached_property
    def _residuals(self) -> dict[str, Residuals]:
        columns = {role: self._columns(role) for role in self.names}
        return {role: residuals_of(x, self._ones(len(x))) for role, x in columns.items()}

    @cached_property
    def _rough(self) -> tuple[Float[np.ndarray, " k"], float, float]:
        return self._fitted(MEAN, self._signals[self._rows(MEAN)])

    def _fitted(self, role: str, values: Any) -> tuple[Float[np.ndarray, " k"], float, float]:
        """Least squares: the coefficients, the level that is left to thresholds, and the sd."""
        values = values - np.asarray(self.predictors[role].offsets)[self._rows(role)]
        columns = self._columns(role) * ~self._residuals[role].dependent
        design, lengths = unit_columns(np.hstack([columns, np.ones((len(values), +self.has_cuts))]))
        solution = np.linalg.lstsq(design, values)[0]
        coefficients, level = np.split(solution / lengths, [columns.shape[1]])
        return coefficients, float(level.sum()), float((values - design @ solution).std())
