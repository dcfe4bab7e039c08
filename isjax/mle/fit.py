"""`fit`: maximum likelihood for a model, from its data to a result."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

from isjax._messages import shown
from isjax.likelihood.estimators import require_model, smooth_method
from isjax.methods.base import Method
from isjax.mle.panel_fit import PanelFit
from isjax.mle.result import Fit
from isjax.mle.series_fit import SeriesFit
from isjax.mle.solution import Options, require_enough_data, simulated_method, solve
from isjax.models.base import Model, require_flags, with_bases
from isjax.parameters.coordinates import by_label
from isjax.results.progress import display


def fit(
    model: Model,
    *,
    fixed: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    method: Method | None = None,
    max_draws: int | None = None,
    seed: int = 0,
    progress: bool = False,
    reml: bool = False,
) -> Any:
    """Maximise the likelihood, in float64 whatever JAX is set to.

    A fit that does not converge is still returned, with a warning that says why.

    Args:
        model: A model from `isjax.models`.
        fixed: Values to hold, by parameter, {"nu": 8}, or by entry, {"rho[0]": 0}.
        start: Where to start, in the same form. The rest start from values that suit the data.
        method: A method that does not resample. The default is `Hermite()` for up to three states
            with normal shocks, or three effects. Otherwise, or if that is not accurate, it is
            `QuadratureEIS()` for a series and that of `loglik` for a panel. A Gaussian model takes
            none.
        max_draws: Where the fit takes draws, they are raised up to this many, until every Monte
            Carlo error is below a twentieth of its standard error. The default is 4,096.
        seed: It decides all the draws, those of later tables too. The same seed gives the same fit,
            and estimates by quadrature do not depend on it.
        progress: Whether to show the search on standard error.
        reml: For a Gaussian mixed model, whether to maximise the restricted likelihood, as lme4
            does by default. Its variances are less biased.

    Returns:
        A `SeriesFit` or a `PanelFit`, which add their own tables to what every `Fit` has.
    """
    result = fit_silently(model, fixed, start, method, max_draws, seed, progress, reml)
    if not result.converged:
        warnings.warn(result.notes[0], stacklevel=2)
    return result


def fit_silently(
    model: Model,
    fixed: Any,
    start: Any,
    method: Any,
    max_draws: Any,
    seed: int,
    progress: bool,
    reml: bool = False,
) -> Fit:
    options = checked_options(model, fixed, start, method, max_draws, seed, reml)
    with display(progress) as show:
        solution = solve(model, options, show)
    return fit_class(model).of(model, solution, options.seed)


def checked_options(
    model: Model, fixed: Any, start: Any, method: Any, max_draws: Any, seed: int, reml: bool = False
) -> Options:
    require_model(model)
    method = None if method is None else smooth_method(model, method, "fit")
    least = max(simulated_method(model, method, max_draws).draws, 2)
    for name, value, low in (("max_draws", max_draws, least), ("seed", seed, 0)):
        is_whole = isinstance(value, Integral) and low <= int(value) < 2**63
        if not is_whole and (value is not None or name == "seed"):
            raise ValueError(
                f"{name} must be a whole number of at least {low}; got {shown(value)}."
            )
    fixed, start = with_bases(model, fixed, start)
    held = by_label(model.parameters, fixed, "fixed")
    given = by_label(model.parameters, start, "start")
    require_enough_data(model, held, given)
    require_flags(reml=reml)
    integrated = tuple(k for k in model.restricted() if k not in held) if reml else ()
    return Options(held, given, method, max_draws, int(seed), integrated)


def fit_class(model: Model) -> type[SeriesFit] | type[PanelFit]:
    return SeriesFit if "states" in model.offers else PanelFit
