"""Turn the attributes that a mixed logit names into columns and the laws of their coefficients."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from isjax._messages import shown
from isjax.data.formulas.formula import Regressors, columns_in
from isjax.models.base import require_flags
from isjax.models.choice.equations import Tastes
from isjax.models.choice.shapes import SHAPES
from isjax.models.choice.wide import Wide
from isjax.models.panel.covariance import Covariance

_SIGNS = {"lognormal": 1, "negative_lognormal": -1}
_LAWS = ("normal", *_SIGNS, *SHAPES)
# As xlogit writes them.
_SHORT = {"n": "normal", "ln": "lognormal", "u": "uniform", "t": "triangular"}


def read_tastes(
    frame: pd.DataFrame,
    alternative: str,
    random: Any,
    fixed: Any,
    correlated: Any,
    scale: Any,
    unscaled: Any,
    price: Any,
) -> tuple[Tastes, tuple[Regressors, ...]]:
    require_flags(correlated=correlated, scale=scale)
    varying, shared = _terms(random, "random"), _terms(fixed, "fixed")
    shared += [term for term in _price(price) if term not in (*varying, *shared)]
    terms = [*varying, *shared]
    if twice := [term for term in terms if terms.count(term) > 1]:
        raise ValueError(f"{twice[0]} is named twice. A random coefficient has a mean already.")
    if not terms:
        raise ValueError("Name at least one attribute in random or in fixed.")
    if correlated and not (varying or scale):
        raise ValueError("correlated has a meaning only with attributes in random.")
    if scale and price is not None:
        raise ValueError(
            "With price, its coefficient is the scale. For people to differ in that, leave out "
            f'scale and give random={{{price!r}: "negative_lognormal"}}.'
        )
    laws = random if isinstance(random, Mapping) else {}
    # Utilities have no level of their own, so categories lose their first, as beside an intercept.
    columns = tuple(Regressors.of(_as_code(term, frame), frame, True) for term in terms)
    if empty := [
        term for term, regressors in zip(terms, columns, strict=True) if not regressors.names
    ]:
        raise ValueError(f"{empty[0]!r} gives no column. For constants, write C({alternative}).")
    columns = _without_repeated_constants(columns, alternative)
    owners = [
        term for term, regressors in zip(terms, columns, strict=True) for _ in regressors.names
    ]
    names = tuple(name for regressors in columns for name in regressors.names)
    drawn = names[: sum(term in varying for term in owners)]
    blocks = (drawn,) if correlated and drawn else tuple((name,) for name in drawn)
    left_alone = _unscaled(unscaled, scale, terms, frame, alternative)
    scaled = tuple(term not in left_alone for term in owners) if scale else None
    its_laws = [_law(laws.get(term, "normal"), term) for term in owners]
    signs = [_SIGNS.get(law, 0) for law in its_laws]
    shapes = tuple(law if law in SHAPES else "" for law in its_laws)
    place = None
    if price is not None:
        if owners.count(price) > 1 or columns[terms.index(price)].categorical:
            raise ValueError(f"price must be one column of numbers, and {price!r} is not.")
        # Paying is a loss, so what can be log-normal is the size of this coefficient.
        place = owners.index(price)
        signs[place] = -abs(signs[place])
    return Tastes(names, Covariance(blocks), tuple(signs), scaled, shapes, place), columns


def read_membership(frame: pd.DataFrame, given: Any, classes: int) -> tuple[Regressors, ...] | None:
    """None without classes."""
    terms = _terms(given, "membership")
    if classes > 1:
        return tuple(Regressors.of(_as_code(term, frame), frame, True) for term in terms)
    if terms:
        raise ValueError("membership has a meaning only with two or more classes.")
    return None


def wide_layout(table: pd.DataFrame, arguments: Mapping[str, Any]) -> Wide | None:
    """From the arguments of `mixed_logit`, if they list alternatives. Nothing is evaluated."""
    if (alternatives := arguments.get("alternatives")) is None:
        return None
    texts = [text for role in ("random", "fixed") for text in _terms(arguments.get(role, ()), role)]
    texts += [k for k in map(arguments.get, ("price", "available")) if isinstance(k, str)]
    numbering = None
    if arguments.get("task") is None:
        numbering = "task"
        while numbering in table:
            numbering += "_"
    names = arguments["choice"], arguments["alternative"], numbering
    return Wide.of(table, alternatives, texts, *names)


def _price(price: Any) -> list[str]:
    if price is not None and not isinstance(price, str):
        raise TypeError(f"price must be a column's name; got {shown(price)}.")
    return [] if price is None else [price]


def _without_repeated_constants(
    terms: tuple[Regressors, ...], alternative: str
) -> tuple[Regressors, ...]:
    """The coding of `C(alt):C(sex)` has the constants in it, which another term may give too."""
    taken = {name for term in terms if len(term.columns) == 1 for name in term.names}
    kept = []
    for term in terms:
        is_crossed = len(term.columns) > 1 and alternative in term.categorical
        repeated = {name for name in term.names if is_crossed and name in taken}
        kept.append(term.without(repeated) if len(repeated) < len(term.names) else term)
        taken.update(term.names)
    return tuple(kept)


def _terms(given: Any, role: str) -> list[str]:
    terms = [given] if isinstance(given, str) else given
    if not isinstance(terms, Sequence | Mapping | pd.Index | np.ndarray) or not all(
        isinstance(term, str) for term in terms
    ):
        raise TypeError(f'{role} must be a list of columns, such as ["price"]; got {shown(given)}.')
    return [str(term) for term in terms]


def _as_code(term: str, frame: pd.DataFrame) -> str:
    return f"`{term}`" if term in frame else term


def _law(law: Any, term: str) -> str:
    name = str(law).lower().replace("log-", "log").replace("-", "_")
    if (name := _SHORT.get(name, name)) not in _LAWS:
        raise ValueError(f"The law of {term} must be one of {', '.join(_LAWS)}; got {shown(law)}.")
    return name


def _unscaled(
    given: Any, scale: bool, terms: list[str], frame: pd.DataFrame, alternative: str
) -> list[str]:
    if given is None:
        names = list(frame.columns)
        chosen = [t for t in terms if columns_in(f"~{_as_code(t, frame)}", names) == [alternative]]
    else:
        chosen = _terms(given, "unscaled")
        if not scale:
            raise ValueError("unscaled has a meaning only with scale.")
        if unknown := [term for term in chosen if term not in terms]:
            raise ValueError(f"unscaled names {unknown[0]}, which neither random nor fixed does.")
    if scale and set(chosen) == set(terms):
        raise ValueError("With scale, at least one attribute must be scaled.")
    return chosen
