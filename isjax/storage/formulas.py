"""Find what a model's arguments would run beyond arithmetic on its columns.

Formulas reach `eval`, and from `np` or a column any attribute leads on to the whole interpreter.
So the model's own parsers cut out the texts that will be evaluated, and those may hold only
listed names, numbers, operators and simple strings.
"""

import ast
import keyword
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from isjax.data.formulas.expressions import ALIAS, alias, all_functions, is_expression, with_aliases
from isjax.data.formulas.formula import parse
from isjax.data.formulas.mixed import parse_mixed, parse_side
from isjax.data.formulas.text import Name
from isjax.data.frame import as_frame
from isjax.data.groups import as_long_table
from isjax.models.choice.terms import wide_layout
from isjax.models.linear.terms import SPECIAL, read_terms
from isjax.models.recipe import Recipe, texts_in
from isjax.models.volatility.regressors import formula_of, is_flag, is_named

_NAMES = {
    *("abs", "sqrt", "log", "log2", "log10", "exp", "exp2", "exp10", "I", "C"),
    *("center", "scale", "standardize", "poly", "bs", "cc", "cr", "cs"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")),
    *("TRUE", "FALSE", "True", "False", "None", "and", "or", "not", "in"),
    *(f"np.{name}" for name in ("pi", "e", "inf", "nan", "where", "clip", "round", "isin")),
    *(f"np.{name}" for name, member in vars(np).items() if isinstance(member, np.ufunc)),
}
_AMOUNTS = "trials", "exposure", "weights", "available"
_METHODS = ("", ".abs", ".astype", ".between", ".clip", ".isin", ".round", ".where")
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*(?![\w.])")
# With no prefix, escape or bracket, a string ends at the same place for every parser.
_TOKEN = re.compile(
    r"""(?<![\w"'])(?P<quote>["'])[^"'`\\()\[\]{}%\r\n]*(?P=quote)(?!["'])"""
    r"|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.])"
    r"|[A-Za-z]\w*(?= *=(?!=))"
    r"|(?P<name>[^\W\d][\w.]*)"
    r"|[-+*/%^<>=!&|~:,()\[\]{} \t]"
)


def unsafe_text(recipe: Recipe) -> str | None:
    """The first text that is outside the safe subset."""
    arguments, is_series = recipe.arguments, recipe.constructor in ("sv", "structural")
    if recipe.constructor in ("sv", "bivariate_sv") and not _sides(arguments):
        return None
    frame = (
        as_frame(recipe.data, arguments.get("time")) if is_series else as_long_table(recipe.data)
    )
    if recipe.constructor == "mixed_logit" and (wide := wide_layout(frame, arguments)):
        frame = wide.long(frame)
    for role, text in _evaluated(recipe, frame):
        is_column = role != "terms" and text in frame
        if is_column and role == "response":
            continue
        if not (_is_safe_name(text) if is_column else _is_safe(text, frame)):
            return text
    return None


def _evaluated(recipe: Recipe, frame: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """A "response" or an "input" may be a column's whole name. "terms" are always code."""
    arguments = recipe.arguments
    inputs: list[Any] = [arguments.get(name) for name in _AMOUNTS]
    inputs = [list(value.values()) if isinstance(value, dict) else value for value in inputs]
    if recipe.constructor == "sv":
        # Only names are ever saved. A table in their place would bring columns that were not seen.
        responses = []
        terms = [formula_of(k, frame).regressors if is_named(k) else "?" for k in _sides(arguments)]
    elif recipe.constructor == "structural":
        parsed = parse(arguments["formula"], SPECIAL)
        latent, offsets = read_terms(parsed.calls, parsed.responses)
        responses, terms = list(parsed.responses), [parsed.regressors]
        inputs += [offsets, [term.driver for term in latent]]
    elif recipe.constructor == "glmm":
        mixed = parse_mixed(arguments["formula"])
        responses = list(mixed.fixed.responses)
        sides = [parse_side(arguments[k], k) for k in ("zero", "dispersion") if arguments.get(k)]
        terms = mixed.terms(sides)
        inputs += [list(mixed.offsets), mixed.trials, mixed.time, [side.offsets for side in sides]]
    else:
        named = [arguments.get(k) or [] for k in ("random", "fixed", "price", "membership")]
        listed = [term for part in named for term in ([part] if isinstance(part, str) else part)]
        responses, terms = [arguments["choice"]], [f"`{k}`" if k in frame else k for k in listed]
    for role, texts in (("response", responses), ("terms", terms), ("input", texts_in(inputs))):
        yield from ((role, text) for text in texts)


def _sides(arguments: dict[str, Any]) -> list[Any]:
    """The regressors of a volatility model's mean and log variance."""
    given = arguments.get("mean"), arguments.get("variance")
    return [side for side in given if side is not None and not is_flag(side)]


def _is_safe_name(column: str) -> bool:
    """Where new data lack a column, its name is tried as an expression, if it has an operator."""
    if not is_expression(column):
        return True
    try:
        ast.parse(f"({column})", mode="eval")
    except (SyntaxError, ValueError):
        return not re.search(r"`|\.(?![0-9])", column)
    # Any other word is at most a column of the new data, and as harmless as a number.
    active = {*all_functions(), *keyword.kwlist}
    code = _WORD.sub(lambda word: word[0] if word[0] in active else "1", column)
    return _is_safe(code, pd.DataFrame())


def _is_safe(text: str, frame: pd.DataFrame) -> bool:
    def alias_for(column: str, name: Name) -> str:
        # On new data without this column, its name would be a chain of attributes.
        is_chain = column.startswith(("np.", "contr.")) or (name.is_called and "." in column)
        return "?" if is_chain and not name.is_quoted else alias(0)

    try:
        code = with_aliases(text, frame, "column", alias_for)
    except ValueError:
        return False
    place = 0
    while token := _TOKEN.match(code, place):
        if (name := token["name"]) and name not in _NAMES:
            column = ALIAS.match(name)
            if not column or name[column.end() :] not in _METHODS:
                return False
        place = token.end()
    return place == len(code)
