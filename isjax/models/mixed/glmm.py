"""Generalised linear mixed models, from a formula."""

from functools import partial
from typing import Any

import pandas as pd

from isjax.data.groups import as_long_table
from isjax.models.mixed.equations import GlmmEquations
from isjax.models.mixed.grouped import GroupedGlmm
from isjax.models.mixed.model import Glmm
from isjax.models.mixed.options import Options
from isjax.models.mixed.table import GlmmReader, GlmmTable, read_glmm, read_rows
from isjax.models.observed import split_traced
from isjax.models.recipe import recorded
from isjax.parameters.declaration import require_distinct


def glmm(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    trials: Any = None,
    exposure: Any = None,
    link: str | None = None,
    zero: str | None = None,
    dispersion: str | None = None,
    weights: str | None = None,
    missing: str = "error",
) -> Glmm:
    """Observations in groups, each group with normal effects of its own.

        y_it      ~ family(signal_it)
        signal_it = intercept + x_it'beta + offset_it + z_it'b_i + a_it

    The effects b_i have the standard deviations `sd` and the correlations `corr`. With a term
    `ar1(time | group)`, a_it is a stationary autoregression with `phi` and the shocks' `sigma`.
    The time is whole numbers or dates. A formula is code, so do not take one from someone you do
    not trust.

    Args:
        formula: As in lme4: "y ~ x + (1 + x | group)", or `||` for independent effects. Grouping
            factors may be nested, "(1 | school/class)", or crossed, "(1 | person) + (1 | item)".
            `offset(x)` and `cbind(successes, failures)` are understood. Without random effects it
            is a generalised linear model.
        data: A table or a dict of columns, in any order of rows. NaN marks a missing response.
            A binary response may be any two labels, and an ordinal one numbers or an ordered
            categorical.
        family: As in `models.structural`.
        trials: Of the binomial families: a column's name or a number.
        exposure: What multiplies the mean under the log link: a column's name or a number.
        link: "logit", "probit" or "cloglog", for a family of probabilities.
        zero: The log odds of a further zero, such as "~ 1" or "~ x". For a family without zeros
            of its own, it is a hurdle.
        dispersion: The log of the family's scale, dispersion, shape or precision, such as "~ x".
        weights: The column that multiplies each row's log density, as in glmmTMB. So a weight of
            2 is the row twice, in a Gaussian model too.
        missing: "drop" leaves out the rows that lack any input but the response.
    """
    arguments = dict(locals())
    frame, traced = split_traced(data, as_long_table)
    options = Options(trials, exposure, link, zero, dispersion, weights, missing)
    equations, table = read_glmm(formula, frame, traced, family, options)
    model = _packed(equations, table)
    require_distinct("parameters", [label for p in model.parameters for label in p.labels])
    require_distinct("parameters", [p.name for p in model.parameters])
    if not traced:
        _warn_of_dependent(model)
    return recorded(
        model, glmm, arguments, frame, build=partial(_on_table, equations, formula, table.reader)
    )


def _on_table(
    equations: GlmmEquations, formula: str, reader: GlmmReader, frame: pd.DataFrame, _: bool
) -> Glmm:
    return _packed(equations, read_rows(formula, reader, equations.family, frame, {}))


def _packed(equations: GlmmEquations, table: GlmmTable) -> Glmm:
    return (GroupedGlmm if table.factors else Glmm).packed(equations, table)


def _warn_of_dependent(model: Glmm) -> None:
    model._fixed.dependent().warn_of_dependent(
        model.equations.coefficients,
        "where the response is observed, its column is zero or a combination of the others",
    )
