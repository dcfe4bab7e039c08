"""A column of text cells that knows where in the file each came from."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

_MISSING = frozenset(
    {"", ".", "..", "...", ":", "?", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "nd", "null", "none", "missing", "\\n"}
    | {"#n/a", "#n/a n/a", "#na", "#nv"}
)
TRUTH_VALUES = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0}


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[str]
    lines: Sequence[int]

    def filled(self) -> list[str]:
        return self._filled

    @cached_property
    def _filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.casefold() not in _MISSING]

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Tell whether half of the filled cells pass, so that a typo can't hide a column's kind."""
        filled = self.filled()
        sample = filled[:: len(filled) // 200 + 1]
        return bool(sample) and 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)

    def error(self, cell: str, problem: str) -> ValueError:
        """Return an error that names the first place where `cell` occurs."""
        line = self.lines[self.cells.index(cell)]
        return ValueError(f"line {line}, column {self.name!r}: {cell[:60]!r} {problem}")


def list_names(columns: Sequence[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns)


def find_column(columns: Sequence[Column], wanted: str, flag: str) -> Column:
    """Find a column by name, then by name without case and spacing, then by number from 1."""
    matches = (
        [column for column in columns if column.name == wanted]
        or [column for column in columns if loose_name(column.name) == loose_name(wanted)]
        or [column for number, column in enumerate(columns, 1) if str(number) == wanted]
    )
    if not matches:
        raise ValueError(f"{flag} {wanted!r} is not among the columns {list_names(columns)}.")
    if len(matches) > 1:
        raise ValueError(
            f"several columns are named {wanted!r}. Give {flag} the column's number, from 1."
        )
    return matches[0]


def loose_name(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name).casefold()
