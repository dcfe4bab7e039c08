"""`fit_many`: one model for each of many series, in one call."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from isjax._numerics.threads import core_count, thread_pool
from isjax.likelihood.estimators import require_model, smooth_method
from isjax.methods.base import Method
from isjax.mle.fit import fit_silently
from isjax.models.base import Model
from isjax.results.progress import display


def fit_many(
    models: Mapping[Any, Model] | Sequence[Model],
    *,
    fixed: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    method: Method | None = None,
    max_draws: int | None = None,
    seed: int = 0,
    progress: bool = False,
    reml: bool = False,
) -> pd.DataFrame:
    """What `fit` gives for each model, side by side on all cores. The options are those of `fit`.

    Models of one form and about one length share their compilation. One that fails costs the
    others nothing. If all fail, as with a wrong option, it raises an error.

    Returns:
        A row for each model, under its key or its position. `status` is "converged", "not
        converged" or "failed", and `message` the cause or the first note. Then come `loglik` and
        `fit`, the whole result or None; and under `estimate` and `std_error`, a column for each
        parameter.
    """
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise TypeError("models must be a dict or a list with at least one model.")
    named = dict(models if isinstance(models, Mapping) else enumerate(models))
    for model in named.values():
        require_model(model)
        smooth_method(model, method, "fit")

    def row(model: Model) -> dict[tuple[str, str], Any]:
        try:
            fit = fit_silently(model, fixed, start, method, max_draws, seed, False, reml)
        except ValueError as error:
            return _described("failed", str(error), float("nan"), None)
        status, table = "converged" if fit.converged else "not converged", fit.table()
        figures = {
            (k, str(name)): value
            for k in ("estimate", "std_error")
            for name, value in table[k].items()
        }
        return _described(status, next(iter(fit.notes), ""), fit.loglik, fit) | figures

    first, *others = named.values()
    with display(progress) as show, thread_pool(core_count()) as pool:
        # The first compiles, which the others would all do again beside it.
        show("Compiling", "")
        rows = [row(first)]
        for found in pool.map(row, others):
            rows.append(found)
            show("Fitting", f"{len(rows):,} of {len(named):,}")
    if all(cells["fit", ""] is None for cells in rows):
        raise ValueError(f"Every fit failed. The first: {rows[0]['message', '']}")
    table = pd.DataFrame(rows, list(named))
    return table.set_axis(pd.MultiIndex.from_tuples(list(map(tuple, table.columns))), axis=1)


def _described(*values: Any) -> dict[tuple[str, str], Any]:
    names = "status", "message", "loglik", "fit"
    return {(name, ""): value for name, value in zip(names, values, strict=True)}
