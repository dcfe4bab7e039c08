"""Proper, weak priors that follow the scale of the data."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from isjax._numerics.small import library_of
from isjax.models.base import Model
from isjax.models.priors.laws import ClosedForm, Law, law_by
from isjax.models.volatility.bivariate import BivariateVolatility
from isjax.models.volatility.returns import typical_log_variance
from isjax.models.volatility.univariate import StochasticVolatility
from isjax.parameters.declaration import Parameter

# The priors' standard deviations, in natural sizes of their parameters.
WIDTH_OF_A_COEFFICIENT, WIDTH_OF_A_SCALE = 5.0, 3.0
BULK = 2.5
# Returns that are exactly zero make the likelihood unbounded as sigma grows.
LARGEST_SIGMA = 3.0


def default_laws(model: Model, taken: Collection[str]) -> dict[str, Law]:
    """For the entries that are not `taken`: by parameter where they are dependent, or by entry."""
    scales, starts, laws = {}, [{p.name: np.ones(p.shape) for p in model.parameters}], {}
    if model.has_known_data:
        scales, starts = model.scales(), model.starts()
    for p in model.parameters:
        is_whole = len(p.labels) > 1 and set(p.labels).isdisjoint(taken)
        if is_whole and p.region is not None:
            laws[p.name] = _uniform(p.region.log_volume(len(p.labels)))
            continue
        guesses = np.array([np.ravel(start[p.name]) for start in starts])
        if p.increasing:
            # One law must be wide enough for them all.
            guesses = np.full_like(guesses, abs(guesses).max())
        for label, values in zip(p.labels, guesses.T, strict=True):
            if label in taken:
                continue
            scale = scales.get(label, scales.get(p.name))
            is_volatility = isinstance(model, StochasticVolatility | BivariateVolatility)
            special = _of_volatility(p, float(values[0])) if is_volatility else None
            if not model.has_known_data:
                special = _without_data(model, p, label, special)
            laws[label] = special or _by_range(p, scale, float(values[abs(values).argmax()]))
        if is_whole and p.is_ordered:
            order = "increasing" if p.increasing else "decreasing"
            laws[p.name] = _ordered([laws.pop(label) for label in p.labels], order)
    return laws


def _without_data(model: Model, p: Parameter, label: str, special: Law | None) -> Law | None:
    """The usual default, where it can be had while the data are traced."""
    if (
        p.name == "c"
        and isinstance(model, StochasticVolatility)
        and not (model.mean or model.design)
    ):
        centre = typical_log_variance(model.returns)
        return Law("Normal(the data's level, 3)", ClosedForm("Normal", (centre, 3.0)).log_density)
    is_bounded = math.isfinite(p.upper - p.lower)
    if p.name == "c" or not (special or is_bounded or p.name.partition("_")[0] == "nu"):
        raise ValueError(
            f"The default prior of {label} follows the data, and these are traced or have passed "
            "through JAX. Give it in priors, or build the targets first and stack them with "
            "jax.tree.map."
        )
    return special


def _by_range(p: Parameter, scale: float | None, guess: float) -> Law:
    if math.isfinite(p.lower) and math.isfinite(p.upper):
        return law_by(
            ClosedForm("Uniform", (float(p.lower), float(p.upper))),
            f"Uniform({p.lower:g}, {p.upper:g})",
        )
    if math.isinf(p.lower) and math.isinf(p.upper):
        return _normal(0, WIDTH_OF_A_COEFFICIENT * math.hypot(scale or 1, guess))
    end, sign = (p.lower, 1) if math.isfinite(p.lower) else (p.upper, -1)
    distance, bulk = abs(guess - end), (-math.inf, math.inf)
    if p.name.partition("_")[0] == "nu":
        base, text = ClosedForm("Gamma", (2.0, 0.1)), "Gamma(2, rate 0.1)"
    elif p.closed or p.name.partition("_")[0] in ("scale", "sigma"):
        sd = WIDTH_OF_A_SCALE * max(scale or 1, distance)
        base, text = ClosedForm("HalfNormal", (sd,)), f"HalfNormal({sd:.3g})"
        bulk = end - BULK * sd, end + BULK * sd
    else:
        base = ClosedForm("LogNormal", (math.log(distance), 2.0))
        text = f"LogNormal(log {distance:.3g}, 2)"
    if end or sign < 0:
        base = replace(base, affine=(float(end), float(sign)))
        text = f"{end:g} {'+' if sign > 0 else '-'} {text}"
    return law_by(base, text)._replace(bulk=bulk)


def _of_volatility(p: Parameter, guess: float) -> Law | None:
    if p.name == "c":
        return _normal(guess, 3)
    if p.name == "phi":
        return law_by(ClosedForm("Beta", (5.0, 1.5), (-1.0, 2.0)), "2 Beta(5, 1.5) - 1")
    if p.name == "sigma":
        law = ClosedForm("TruncatedNormal", (0.0, 1.0, 0.0, LARGEST_SIGMA))
        return law_by(law, f"HalfNormal(1), below {LARGEST_SIGMA:g}")._replace(bulk=(0, BULK))
    return None


def _uniform(log_volume: float) -> Law:
    return Law(
        "uniform where admissible",
        lambda values: library_of(values).full(values.shape[:-1], -log_volume),
    )


def _ordered(laws: list[Law], order: str) -> Law:
    """The entries have one law, so each of their orders is as likely."""
    law, log_orders = laws[0], math.lgamma(len(laws) + 1)
    return Law(
        f"{law.text}, in {order} order",
        lambda values: law.log_density(values).sum(axis=-1) + log_orders,
        law.lower,
        law.upper,
    )


def _normal(mean: float, sd: float) -> Law:
    law = law_by(ClosedForm("Normal", (float(mean), float(sd))), f"Normal({mean:.3g}, {sd:.3g})")
    return law._replace(bulk=(mean - BULK * sd, mean + BULK * sd))
