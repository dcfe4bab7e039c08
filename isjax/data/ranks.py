"""Read a response of ordered categories as numbers."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from isjax._messages import shown
from isjax.data.formulas.expressions import evaluate
from isjax.data.outcomes import holds_labels
from isjax.data.time_index import format_label

MOST_CATEGORIES = 100


class Ranks(NamedTuple):
    """Numbers stand for themselves, and the labels of an ordered categorical for 1, 2, 3."""

    column: str
    values: tuple[float, ...]
    labels: tuple[str, ...]

    @classmethod
    def of(cls, frame: pd.DataFrame, column: str) -> "Ranks":
        dtype = frame[column].dtype if column in frame else None
        is_categorical = isinstance(dtype, pd.CategoricalDtype)
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            ranks = cls._of_categories(column, dtype.categories)
        elif is_categorical and dtype.categories.dtype.kind in "iuf":  # type: ignore[union-attr]
            ranks = cls._of_categories(column, dtype.categories.sort_values())  # type: ignore[union-attr]
        elif column in frame and holds_labels(frame[column]):
            labels = list(map(shown, frame[column].dropna().unique()))
            raise ValueError(
                f"response {column!r} has labels whose order is unknown: {', '.join(labels[:5])}"
                f"{', ...' * (len(labels) > 5)}. Code them as numbers, or in Python as "
                "pd.Categorical(values, categories_in_order, ordered=True)."
            )
        else:
            numbers = evaluate(column, frame, "response")
            ranks = cls._of_categories(column, pd.Index(np.unique(numbers[~np.isnan(numbers)])))
            ranks._warn_of_gaps()
        if not 2 <= (count := len(ranks.values)) <= MOST_CATEGORIES:
            raise ValueError(
                f"An ordinal response has 2 to {MOST_CATEGORIES} categories, and {column!r} has "
                f"{count:,}."
            )
        return ranks

    @classmethod
    def _of_categories(cls, column: str, categories: pd.Index) -> "Ranks":
        are_numbers = categories.dtype.kind in "iuf"
        labels = tuple(f"{k:.15g}" if are_numbers else str(k) for k in categories)
        is_scale = are_numbers and categories.is_monotonic_increasing
        values = categories if is_scale else range(1, len(labels) + 1)
        return cls(column, tuple(map(float, values)), labels)

    @property
    def are_numbers(self) -> bool:
        return self.labels == tuple(f"{value:.15g}" for value in self.values)

    def read(self, frame: pd.DataFrame, role: str) -> Float[np.ndarray, " rows"]:
        if self.column not in frame or (self.are_numbers and not holds_labels(frame[self.column])):
            return evaluate(self.column, frame, role)
        places, cells = pd.factorize(frame[self.column].astype(object))
        known = dict(zip(self.labels, self.values, strict=True))
        texts = (f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in cells)
        values = np.array([*(known.get(text, np.nan) for text in texts), np.nan])[places]
        if (unknown := np.isnan(values) & (places >= 0)).any():
            row = int(unknown.argmax())
            raise ValueError(
                f"{role} {self.column!r} has the category {shown(cells[places[row]])} in row "
                f"{format_label(frame.index[row])}, but the original data have "
                f"{', '.join(self.labels)}."
            )
        return values

    def describe(self) -> str:
        """A line for a summary."""
        coding = "" if self.are_numbers else f", counted as 1 to {len(self.labels)}"
        return f"The categories of {self.column} are {' < '.join(self.labels)}{coding}."

    def _warn_of_gaps(self) -> None:
        steps = np.diff(self.values)
        if (steps % 1 == 0).all() and (steps == 1).any() and (steps > 1).any():
            warnings.warn(
                f"The category {self.values[int((steps > 1).argmax())] + 1:g} of {self.column} is "
                "never seen, so the model does not have it, and gives it no probability.",
                stacklevel=2,
            )
