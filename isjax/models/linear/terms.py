"""The latent terms of a formula: from calls such as `seasonal(12)` to checked `Term`s."""

import inspect
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from isjax._messages import shown
from isjax.data.formulas.formula import Call
from isjax.models.linear import kinds

MAX_STATES = 500


@dataclass(frozen=True)
class Term:
    name: str
    kind: kinds.Kind
    # Each has a copy of the term, unless it is `shared`.
    series: tuple[int, ...]
    shared: bool = False
    # Whether the copies' shocks are.
    correlated: bool = False
    initial_mean: float = 0.0
    # Without it, states that are not stationary start diffuse. A tuple has one for each state.
    initial_variance: float | tuple[float, ...] | None = None
    # The regressor whose coefficient the term is, if any.
    driver: str | None = None

    @property
    def owners(self) -> tuple[int, ...]:
        """The series of each copy. A shared copy is in the units of the first."""
        return self.series[:1] if self.shared else self.series

    @property
    def is_level(self) -> bool:
        """Whether it can take up any constant."""
        if isinstance(self.kind, kinds.Arima):
            return not self.kind.is_stationary
        return isinstance(self.kind, kinds.Walk | kinds.Trend) and self.driver is None

    @property
    def size(self) -> int:
        return len(self.kind.state_names(self.name))


def _level(stochastic: bool = True) -> kinds.Kind:
    return kinds.Walk(_flag("stochastic", stochastic))


def _varying(x: str, stochastic: bool = True) -> kinds.Kind:
    if not isinstance(x, str):
        raise ValueError(f"x must be a column or an expression of columns; got {shown(x)}.")
    return _level(stochastic)


def _trend(stochastic_level: bool = True, stochastic_slope: bool = True) -> kinds.Kind:
    return kinds.Trend(
        _flag("stochastic_level", stochastic_level), _flag("stochastic_slope", stochastic_slope)
    )


def _seasonal(
    period: float, type: str | None = None, harmonics: int | None = None, stochastic: bool = False
) -> kinds.Kind:
    period, stochastic = _number("period", period, 2), _flag("stochastic", stochastic)
    can_be_dummy = harmonics is None and period.is_integer()
    if type not in (None, "dummy", "trigonometric"):
        raise ValueError(f'type must be "dummy" or "trigonometric"; got {shown(type)}.')
    if type == "dummy" and not can_be_dummy:
        raise ValueError("a dummy seasonal needs a whole period, and has no harmonics.")
    if period > MAX_STATES and harmonics is None:
        raise ValueError(f"this needs over {MAX_STATES} states. Take a few, with harmonics=5.")
    if can_be_dummy and type != "trigonometric":
        return kinds.DummySeasonal(int(period), stochastic)
    most = int(period // 2)
    harmonics = most if harmonics is None else _count("harmonics", harmonics, 1, most)
    return kinds.TrigonometricSeasonal(period, harmonics, stochastic)


def _cycle(period: float | None = None, damped: bool = True) -> kinds.Kind:
    if period is not None and _number("period", period, 2) == 2:
        raise ValueError("period must be above 2.")
    return kinds.Cycle(None if period is None else float(period), _flag("damped", damped))


def _arma(p: int = 1, q: int = 1) -> kinds.Kind:
    return kinds.Arma(_count("p", p, 0, MAX_STATES), _count("q", q, 0, MAX_STATES))


def _arima(p: int = 0, d: int = 0, q: int = 0, seasonal: Any = None) -> kinds.Kind:
    orders = [_count(name, n, 0, MAX_STATES) for name, n in zip("pdq", (p, d, q), strict=True)]
    if seasonal is None:
        return kinds.Arima(*orders)
    if not isinstance(seasonal, list | tuple) or len(seasonal) != 4:
        raise ValueError(
            f"seasonal must be (P, D, Q, period), such as (0, 1, 1, 12); got {shown(seasonal)}."
        )
    for name, n in zip(("P", "D", "Q", "period"), seasonal, strict=True):
        orders.append(_count(f"the seasonal {name}", n, 2 * (name == "period"), MAX_STATES))
    return kinds.Arima(*orders)


_KINDS: dict[str, Callable[..., kinds.Kind]] = {
    "level": _level,
    "trend": _trend,
    "seasonal": _seasonal,
    "cycle": _cycle,
    "ar": lambda p=1: _arma(p, 0),
    "ma": lambda q=1: _arma(0, q),
    "arma": _arma,
    "arima": _arima,
    "noise": lambda: _arma(0, 0),
    "varying": _varying,
}
_SHARED_OPTIONS = ("name", "series", "shared", "correlated", "initial_mean", "initial_variance")
SPECIAL = (*_KINDS, "offset")


def read_terms(
    calls: Sequence[Call], names: Sequence[str]
) -> tuple[tuple[Term, ...], list[list[str]]]:
    """The latent terms, and each series' offsets."""
    terms: list[Term] = []
    offsets: list[list[str]] = [[] for _ in names]
    for call in calls:
        try:
            if call.name != "offset":
                terms.append(_term(call, names))
            elif len(call.args) != 1 or call.kwargs.keys() - {"series"}:
                raise ValueError("it takes one expression, and the option series.")
            else:
                for i in _series(call.kwargs.get("series"), names):
                    offsets[i].append(str(call.args[0]))
        except ValueError as error:
            raise ValueError(f"In {call.text}: {error}") from None
    # A trend has its own level, and people write both.
    trends = [
        term.series for term in terms if isinstance(term.kind, kinds.Trend) and not term.shared
    ]
    terms = [
        t for t in terms if all(t != Term("level", kinds.Walk(True), series) for series in trends)
    ]
    if (size := sum(term.size * len(term.owners) for term in terms)) > MAX_STATES:
        raise ValueError(f"The formula has {size:,} states, over the limit of {MAX_STATES}.")
    return _told_apart(terms), offsets


def _term(call: Call, names: Sequence[str]) -> Term:
    options = {key: value for key, value in call.kwargs.items() if key in _SHARED_OPTIONS}
    keywords = {key: value for key, value in call.kwargs.items() if key not in options}
    signature = inspect.signature(_KINDS[call.name])
    try:
        arguments = signature.bind(*call.args, **keywords).arguments
    except TypeError as error:
        known = ", ".join([*signature.parameters, *_SHARED_OPTIONS])
        raise ValueError(f"{error}. Its arguments are {known}.") from None
    kind, series = _KINDS[call.name](**arguments), _series(options.get("series"), names)
    shared, correlated = (_flag(k, options.get(k, False)) for k in ("shared", "correlated"))
    if (shared or correlated) and len(series) < 2:
        raise ValueError("shared and correlated need several series, as in y1 + y2 ~ ...")
    if correlated and (shared or not kind.shocks):
        raise ValueError("correlated needs shocks, and a copy of the term for each series.")
    variance = options.get("initial_variance")
    if kind.is_stationary and options.keys() & {"initial_mean", "initial_variance"}:
        raise ValueError("it starts from its stationary law, so it takes no initial moments.")
    if "initial_mean" in options and variance is None:
        raise ValueError("initial_mean needs initial_variance; without that the start is diffuse.")
    if kind == kinds.Cycle(None, damped=False) and variance is None:
        raise ValueError(
            "with a diffuse start, the likelihood grows without bound in the period. Give it a "
            "period, or an initial_variance."
        )
    driver = str(arguments["x"]) if call.name == "varying" else None
    return Term(
        name=str(options.get("name", driver or call.name)),
        kind=kind,
        series=series,
        shared=shared,
        correlated=correlated,
        initial_mean=_number("initial_mean", options.get("initial_mean", 0), -math.inf),
        initial_variance=None if variance is None else _variances(variance, kind),
        driver=driver,
    )


def _variances(given: Any, kind: kinds.Kind) -> float | tuple[float, ...]:
    if not isinstance(given, list | tuple):
        return _number("initial_variance", given, 0)
    count = len(kind.state_names("")) - kind.stationary_states
    if len(given) != count:
        raise ValueError(
            f"initial_variance must be one number, or one for each of its {count} states that are "
            f"not stationary; got {len(given)}."
        )
    return tuple(_number("initial_variance", value, 0) for value in given)


def _told_apart(terms: Sequence[Term]) -> tuple[Term, ...]:
    """Terms of one name in one series take their periods as suffixes, or else numbers."""

    def suffixed(term: Term, number: int) -> Term:
        rivals = [t for t in terms if t.name == term.name and set(t.series) & set(term.series)]
        if len(rivals) == 1:
            return term
        periods = {getattr(rival.kind, "period", None) for rival in rivals}
        by_period = None not in periods and len(periods) == len(rivals)
        suffix = getattr(term.kind, "period", None) if by_period else number
        return replace(term, name=f"{term.name}_{suffix:g}")

    seen: Counter[str] = Counter()
    result = []
    for term in terms:
        seen[term.name] += 1
        result.append(suffixed(term, seen[term.name]))
    return tuple(result)


def _series(given: Any, names: Sequence[str]) -> tuple[int, ...]:
    if given is None:
        return tuple(range(len(names)))
    chosen = list(given) if isinstance(given, list | tuple) else [given]
    if not chosen or any(name not in names for name in chosen):
        raise ValueError(f"series must be among {', '.join(map(repr, names))}; got {shown(given)}.")
    return tuple(dict.fromkeys(names.index(name) for name in chosen))


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False; got {shown(value)}.")
    return value


def _number(name: str, value: Any, least: float) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or value < least:
        floor = f" of at least {least:g}" if math.isfinite(least) else ""
        raise ValueError(f"{name} must be a finite number{floor}; got {shown(value)}.")
    return float(value)


def _count(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or value not in range(least, most + 1):
        raise ValueError(
            f"{name} must be a whole number from {least} to {most}; got {shown(value)}."
        )
    return int(value)
