"""Take the terms with a grouping factor out of a formula in the style of lme4."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from isjax._messages import shown
from isjax.data.formulas.formula import Formula, parse, signed_terms, two_sides
from isjax.data.formulas.text import split, top_level, without_backticks

_FACTOR = re.compile(r"(?:C|factor)\s*\((.*)\)")


class RandomTerm(NamedTuple):
    # The text before the bar, without the intercept.
    regressors: str
    intercept: bool
    # False after ||.
    is_correlated: bool
    # The columns that together name a level.
    group: tuple[str, ...]


class MixedFormula(NamedTuple):
    # The response, and the terms without a grouping factor.
    fixed: Formula
    # What stands in each offset().
    offsets: tuple[str, ...]
    # The sum of the two in cbind(successes, failures).
    trials: str | None
    random: tuple[RandomTerm, ...]
    # The column of periods in ar1(time | group).
    time: str | None
    # Whether it has glmmTMB's spelling, ar1(factor(time) + 0 | group).
    time_is_factor: bool
    # The columns of each grouping factor. Its random terms stand together, in this order.
    groups: tuple[tuple[str, ...], ...]

    @property
    def group(self) -> tuple[str, ...]:
        """The columns of all the factors."""
        return tuple(dict.fromkeys(column for group in self.groups for column in group))

    def terms(self, sides: Iterable["Side"]) -> list[str]:
        """The regressors of all its parts, and of these further predictors."""
        random = (term.regressors for term in self.random)
        return [self.fixed.regressors, *random, *(side.regressors for side in sides)]


class Side(NamedTuple):
    """A formula without a response, for a further linear predictor."""

    # What follows the tilde.
    text: str
    regressors: str
    intercept: bool
    offsets: tuple[str, ...]


def parse_mixed(formula: str) -> MixedFormula:
    response, right = two_sides(formula)
    fixed, random, times = [], [], []
    groups: dict[frozenset[str], tuple[str, ...]] = {}
    for sign, term in signed_terms(right):
        match = re.fullmatch(r"(ar1|ar)?\s*\((_*)\)", top_level(term))
        parts = (
            [part for _, part in split(term[match.start(2) : match.end(2)], "|")] if match else []
        )
        if "|" in top_level(term):
            raise ValueError(f"{term} needs parentheses around it, as in (1 + x | group).")
        if not match or len(parts) < 2:
            fixed.append(f"{sign} {term}")
            continue
        if sign == "-" or not parts[0] or not parts[-1] or parts[1:-1] not in ([], [""]):
            raise ValueError(f"{term} is not a random effect. Add one such as (1 + x | group).")
        named = [groups.setdefault(frozenset(group), group) for group in _groups(parts[-1])]
        if match[1]:
            times.append(_time(parts[0], term))
        else:
            effects = parse(f"y ~ {parts[0]}", ())
            if not effects.intercept and not effects.regressors:
                raise ValueError(f"{term} has no effect in it. For an intercept, write 1.")
            form = effects.regressors, effects.intercept, len(parts) == 2
            random += [RandomTerm(*form, group) for group in named]
    factors = tuple(groups.values())
    if times and len(factors) > 1:
        names = " and ".join(":".join(group) for group in factors)
        raise ValueError(
            "ar1() needs all the random terms to share its grouping factor, and the formula "
            f"groups by {names}. Make the factor with fewer levels a fixed effect, as in C(year)."
        )
    if len(times) > 1:
        raise ValueError("The formula may have only one ar1() term.")
    response, trials = _counts(response)
    parsed = parse(f"y ~ {' '.join(fixed) or 1}", ("offset",))._replace(responses=(response,))
    time, is_factor = times[0] if times else (None, False)
    random.sort(key=lambda term: factors.index(term.group))
    return MixedFormula(parsed, _offsets(parsed), trials, tuple(random), time, is_factor, factors)


def parse_side(formula: Any, role: str) -> Side:
    """The tilde may be left out."""
    if not isinstance(formula, str):
        raise TypeError(f'{role} must be a formula, such as "~ 1" or "~ x"; got {shown(formula)}.')
    *before, text = (part for _, part in split(formula, "~"))
    if before not in ([], [""]) or not text:
        raise ValueError(f'{role} takes terms and no response, as in "~ x"; got {formula!r}.')
    try:
        parsed = parse(f"y ~ {text}", ("offset",))
    except ValueError as error:
        cause = str(error).replace("this model does not have", "only the main formula may have")
        raise ValueError(f"In {role}, {cause}") from None
    if not (parsed.regressors or parsed.intercept or parsed.calls):
        raise ValueError(f'{role}={formula!r} has no term. Leave it out, or write "~ 1".')
    return Side(text, parsed.regressors, parsed.intercept, _offsets(parsed))


def _offsets(parsed: Formula) -> tuple[str, ...]:
    for call in parsed.calls:
        if len(call.args) != 1 or call.kwargs:
            raise ValueError(f"{call.text} takes one column or expression, as in offset(log(n)).")
    return tuple(str(call.args[0]) for call in parsed.calls)


def _groups(text: str) -> list[tuple[str, ...]]:
    """a/b stands for a and a:b, a + b for both, and b %in% a for b:a."""
    if not (text := text.strip()) or "*" in top_level(text):
        raise ValueError(
            f"{text!r} is not a grouping factor. Write a, a:b, a/b, or a term for each."
        )
    if re.fullmatch(r"\(_*\)", top_level(text)):
        return _groups(text[1:-1])
    if len(parts := split(text, "+")) > 1:
        return [group for _, part in parts for group in _groups(part)]
    if len(parts := split(text, "/")) > 1:
        groups: list[tuple[str, ...]] = []
        for _, part in parts:
            outer = tuple(column for group in groups for column in group)
            groups += [tuple(dict.fromkeys(outer + group)) for group in _groups(part)]
        return groups
    if match := re.search("%in%", top_level(text)):
        return _groups(f"{text[: match.start()]}:{text[match.end() :]}")
    return [tuple(_without_factor(part) for _, part in split(text, ":"))]


def _time(text: str, term: str) -> tuple[str, bool]:
    """The column of periods, and whether it is written as glmmTMB wants it."""
    terms = [part for _, part in signed_terms(text)]
    named = [part for part in terms if part not in ("0", "1")]
    if len(named) != 1:
        raise ValueError(
            f"{term} needs one column of period numbers or dates, as in ar1(t | group)."
        )
    return _without_factor(named[0]), len(terms) > 1 or bool(_FACTOR.fullmatch(named[0]))


def _without_factor(text: str) -> str:
    match = _FACTOR.fullmatch(text)
    return without_backticks(match[1].strip() if match else text)


def _counts(response: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"cbind\s*\((_*)\)", top_level(response))
    if not match:
        if len(split(response, "+")) > 1:
            raise ValueError(f"A mixed model has one response. For a sum, write I({response}).")
        return without_backticks(response), None
    parts = [part for _, part in split(response[match.start(1) : match.end(1)], ",")]
    if len(parts) != 2 or not all(parts):
        raise ValueError(f"{response} needs two columns: cbind(successes, failures).")
    return without_backticks(parts[0]), f"({parts[0]}) + ({parts[1]})"
