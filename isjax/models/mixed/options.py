"""Read what `zero=`, `dispersion=`, `weights=` and `missing=` ask of a mixed model's table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from isjax._messages import shown
from isjax.data.formulas.formula import columns_in, evaluate
from isjax.data.formulas.mixed import MixedFormula, Side, parse_side
from isjax.families.base import Family
from isjax.families.zeros import WithZeros
from isjax.models.mixed.columns import Columns, Needed, require_present
from isjax.models.mixed.rows import DISPERSION, ZEROS, Predictor
from isjax.models.observed import row_of


class Options(NamedTuple):
    """As `glmm` takes them."""

    trials: Any = None
    exposure: Any = None
    link: Any = None
    zero: Any = None
    dispersion: Any = None
    weights: Any = None
    missing: Any = "error"

    def check(self) -> None:
        if not isinstance(self.missing, str) or self.missing not in ("error", "drop"):
            raise ValueError(f'missing must be "error" or "drop"; got {shown(self.missing)}.')
        if self.weights is not None and not isinstance(self.weights, str):
            raise TypeError(f"weights must be a column's name; got {type(self.weights).__name__}.")

    def sides(self) -> dict[str, Side]:
        texts = {ZEROS: self.zero, DISPERSION: self.dispersion}
        return {role: parse_side(text, role) for role, text in texts.items() if text is not None}

    def inputs(self, parsed: MixedFormula, columns: list[str]) -> list[str]:
        """Those of the columns that the model reads, apart from its response."""
        sides = self.sides().values()
        values: list[Any] = [*parsed.offsets, *(text for side in sides for text in side.offsets)]
        values += [parsed.time, self.trials, self.exposure, self.weights]

        def named(texts: Any) -> list[str]:
            texts = [text for text in texts if isinstance(text, str) and text]
            whole = [text for text in texts if text in columns]
            return whole + columns_in(
                f"~ {' + '.join(k for k in texts if k not in whole)}", columns
            )

        counts = [k for k in named([parsed.trials]) if k not in named(parsed.fixed.responses)]
        return [
            k
            for k in columns
            if k in {*named([*parsed.terms(sides), *values]), *counts, *parsed.group}
        ]


class SideReader(NamedTuple):
    """Of the predictor of the zeros, or of the dispersion."""

    role: str
    text: str
    columns: Columns
    offsets: tuple[str, ...]

    @classmethod
    def of(cls, role: str, side: Side, family: Family, frame: pd.DataFrame) -> "SideReader":
        if role == DISPERSION and family.dispersion is None:
            raise ValueError(
                f"dispersion= needs a family with a dispersion parameter, and {family.name} has "
                "none. For counts take negative_binomial, and for successes beta_binomial."
            )
        columns = Columns.of(side.regressors, side.intercept, frame)
        return cls(role, side.text, columns, side.offsets)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.role}: {name}" for name in self.columns.names)

    def read(self, frame: pd.DataFrame, needed: Needed) -> Predictor:
        offsets = np.zeros(len(frame))
        for expression in self.offsets:
            offsets += evaluate(expression, frame, "offset")
            require_present(f"The offset {expression}", np.isnan(offsets) & needed, frame)
        return Predictor(offsets, self.columns.matrix(frame, needed))

    def describe(self, family: Family) -> str:
        """A line for a summary."""
        if self.role == DISPERSION:
            return f"The log of the family's {family.dispersion} is ~ {self.text}."
        kind = "a zero" if isinstance(family, WithZeros) and family.is_hurdle else "a further zero"
        return f"The log odds of {kind} are ~ {self.text}."


def weights_in(frame: pd.DataFrame, text: str, needed: Needed) -> Float[np.ndarray, " rows"]:
    """They are zero where they are missing and not `needed`."""
    weights = evaluate(text, frame, "weights")
    require_present(f"The weight {text}", np.isnan(weights) & needed, frame)
    if (wrong := weights < 0).any():
        raise ValueError(
            f"weights must not be negative; got {weights[wrong][0]:g} {row_of(frame, wrong)}."
        )
    if not (needed & (weights > 0)).any():
        raise ValueError(f"The weight {text} is zero in every row that has a response.")
    return np.nan_to_num(weights)


def complete_rows(
    frame: pd.DataFrame, traced: Mapping[str, Array], columns: tuple[str, ...]
) -> tuple[pd.DataFrame, Mapping[str, Array]]:
    """Without the rows that lack one of these columns."""
    is_missing = frame[list(columns)].isna()
    kept = np.flatnonzero(~is_missing.to_numpy(bool).any(axis=1))
    if len(kept) == len(frame):
        return frame, traced
    if not len(kept):
        raise ValueError(
            f"No row is complete, so none is left: {is_missing.sum().idxmax()} is missing in "
            f"{is_missing.sum().max():,} of {len(frame):,}."
        )
    return frame.iloc[kept], {name: values[kept] for name, values in traced.items()}
