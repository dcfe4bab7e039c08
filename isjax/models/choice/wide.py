"""Lengthen a table that has one row for each task."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isjax._messages import shown
from isjax.data.column import loose_name
from isjax.data.formulas.text import names_in
from isjax.data.frame import absent_column
from isjax.models.observed import row_of


class Wide(NamedTuple):
    """How the columns of such a table make a row for each alternative."""

    alternatives: tuple[Any, ...]
    # For each attribute, its column for each alternative.
    sources: dict[str, tuple[str, ...]]
    choice: str
    # The name of the new column of the alternatives.
    alternative: str
    # That of a new column which numbers the tasks, if they have no ids.
    numbering: str | None

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        alternatives: Any,
        texts: Iterable[str],
        choice: str,
        alternative: str,
        numbering: str | None,
    ) -> "Wide":
        """`texts` are the terms and expressions that the model will evaluate."""
        labels = _checked(alternatives)
        if not isinstance(choice, str) or choice not in frame:
            raise absent_column(frame, choice, "choice")
        if not isinstance(alternative, str):
            raise TypeError(
                f'alternative must name the labels, as "mode" does; got {shown(alternative)}.'
            )
        if alternative in frame:
            raise ValueError(
                f"With alternatives, {alternative!r} is the name of a new column, and the table "
                "has one of that name. If it has a row for each alternative, leave out "
                "alternatives; otherwise give alternative another name."
            )
        sources = sources_in(texts, labels, list(frame.columns))
        return cls(labels, sources, choice, alternative, numbering)

    @property
    def columns(self) -> list[str]:
        return [column for columns in self.sources.values() for column in columns]

    def long(self, frame: pd.DataFrame) -> pd.DataFrame:
        """On the table's own index and the alternatives."""
        if absent := [column for column in self.columns if column not in frame]:
            raise absent_column(frame, absent[0], "The attribute's column")
        count, width = len(frame), len(self.alternatives)
        rows, places = np.divmod(np.arange(count * width), width)
        long = frame.drop(columns=self.columns).iloc[rows].reset_index(drop=True)
        for name, columns in self.sources.items():
            stacked = pd.concat([frame[column] for column in columns], ignore_index=True)
            long[name] = stacked.iloc[places * count + rows].reset_index(drop=True).infer_objects()
        labels = pd.Index(self.alternatives, name=self.alternative)
        # The first alternative is then the base of the constants.
        long[self.alternative] = pd.Categorical.from_codes(places, labels)
        if self.choice in frame:
            chosen = self._chosen(frame)[rows]
            long[self.choice] = np.where(chosen < 0, np.nan, chosen == places)
        if self.numbering:
            long[self.numbering] = rows + 1
        outer = frame.index[rows]
        levels = [outer.get_level_values(i) for i in range(outer.nlevels)]
        index = pd.MultiIndex.from_arrays([*levels, labels[places]])
        return long.set_axis(index)

    def _chosen(self, frame: pd.DataFrame) -> np.ndarray:
        """Each task's place among the alternatives, or -1 if its choice is missing."""
        codes, answers = frame[self.choice].factorize()
        known = pd.Index(list(map(_text, self.alternatives)))
        places = np.append(known.get_indexer(pd.Index(list(map(_text, answers)))), -1)[codes]
        if (unknown := (places < 0) & (codes >= 0)).any():
            raise ValueError(
                f"{self.choice} is {_text(answers[codes[unknown][0]])!r} {row_of(frame, unknown)}, "
                f"which is not among the alternatives, {shown(list(known))}."
            )
        return places


def sources_in(
    texts: Iterable[str], alternatives: Sequence[Any], header: list[str]
) -> dict[str, tuple[str, ...]]:
    """For each attribute in these texts that has them, its column for each alternative."""
    stems = _stems_in(texts, alternatives, header)
    found = {name: _columns_of(name, alternatives, header) for name in stems}
    return {name: columns for name, columns in found.items() if columns}


def _stems_in(texts: Iterable[str], alternatives: Sequence[Any], header: list[str]) -> list[str]:
    """The names in these texts that may stand for a column of each alternative."""
    stems = []
    for text in texts:
        if text in header or any(_spellings(text, label, header) for label in alternatives):
            stems.append(text)
        else:
            owners = (k.text.rpartition(".")[0] if k.is_called else k.text for k in names_in(text))
            stems += filter(None, owners)
    return list(dict.fromkeys(stems))


def _columns_of(name: str, alternatives: Sequence[Any], header: list[str]) -> tuple[str, ...]:
    """One for each alternative, such as cost_bus, cost.bus or bus_cost; or none at all."""
    found = [_spellings(name, label, header) for label in alternatives]
    if not any(found) or (name in header and not all(found)):
        return ()
    pairs = list(zip(map(_text, alternatives), found, strict=True))
    for label, columns in pairs:
        if len(columns) > 1:
            raise ValueError(
                f"{name} of the alternative {label} could be the column {columns[0]!r} or "
                f"{columns[1]!r}. Rename one."
            )
        if not columns:
            example = next(columns[0] for columns in found if columns)
            raise ValueError(
                f"The table has {example!r}, but no column of {name} for the alternative {label}. "
                "Add one, with zeros if that alternative has no such attribute."
            )
    return tuple(columns[0] for columns in found)


def _spellings(name: str, label: Any, header: Collection[str]) -> list[str]:
    forms = loose_name(name + _text(label)), loose_name(_text(label) + name)
    return [column for column in header if loose_name(column) in forms]


def _text(label: Any) -> str:
    """A column of whole numbers with a gap holds floats."""
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole else label)


def _checked(alternatives: Any) -> tuple[Any, ...]:
    is_list = isinstance(alternatives, list | tuple | range | pd.Index | np.ndarray)
    labels = pd.Index(alternatives).tolist() if is_list else []
    if not len(set(map(_text, labels))) == len(labels) > 1:
        raise ValueError(
            'alternatives must list at least two different ones, such as ["bus", "car"]; '
            f"got {shown(alternatives)}."
        )
    return tuple(labels)
