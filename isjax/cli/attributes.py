"""Read the lists of attributes in --random, --fixed and their like."""

import re
from collections.abc import Iterator

import typer

from isjax.cli.reading import matches
from isjax.data.column import loose_name
from isjax.data.formulas.text import split, top_level, without_backticks

_BOUNDED_LAWS = ("uniform", "triangular")
MIXING_LAWS = ("normal", "lognormal", "negative_lognormal", *_BOUNDED_LAWS)
_ASSIGNMENT = re.compile(r"(?<![=<>!])=(?!=)")


def random_attributes(texts: list[str] | None, header: list[str]) -> dict[str, str]:
    """Each attribute's law."""
    laws: dict[str, str] = {}
    for text in _items("--random", texts, header):
        term, law = _with_law(text, header)
        if term in laws:
            raise typer.BadParameter(f"{term} is given twice.", param_hint="--random")
        ending = term.rpartition(":")[2].strip()
        is_unknown = not matches(term, header) and not matches(ending, header)
        if ":" in term and re.fullmatch(r"[\w -]*", ending) and is_unknown:
            known = ", ".join(MIXING_LAWS)
            raise ValueError(
                f"--random {text}: {ending!r} is neither a law ({known}) nor a column."
            )
        laws[term] = law or "normal"
    return laws


def plain_attributes(flag: str, texts: list[str] | None, header: list[str]) -> list[str]:
    terms = []
    for text in _items(flag, texts, header):
        term, law = _with_law(text, header)
        if law:
            message = f"{text} has a law, which goes only in --random."
            raise typer.BadParameter(message, param_hint=flag)
        terms.append(term)
    return terms


def _items(flag: str, texts: list[str] | None, header: list[str]) -> Iterator[str]:
    """Commas divide a list, except inside brackets or a column's own name."""
    for text in texts or []:
        if matches(_with_law(text, header)[0], header):
            yield text.strip()
            continue
        for item in filter(None, (part for _, part in split(text, ","))):
            if not matches(item, header) and _ASSIGNMENT.search(top_level(item)):
                raise typer.BadParameter(_about_assignment(item, text), param_hint=flag)
            yield item


def _about_assignment(item: str, text: str) -> str:
    term, _, value = item.rpartition("=")
    if law := _law(value):
        return f"a law follows a colon, as in --random {term}:{law}."
    return f"it names attributes. To hold a parameter at a value, use --fix {text}."


def _law(text: str) -> str | None:
    return next((law for law in MIXING_LAWS if loose_name(law) == loose_name(text)), None)


def _with_law(text: str, header: list[str]) -> tuple[str, str | None]:
    """A colon that no law follows is an interaction."""
    term, _, ending = text.rpartition(":")
    law = _law(ending)
    # These are ordinary words too, so a column of that name comes first.
    is_column = law in _BOUNDED_LAWS and matches(ending.strip(), header)
    if not (term and law) or is_column or text in header:
        term, law = text, None
    bare = without_backticks(term.strip())
    return bare if matches(bare, header) else term.strip(), law
