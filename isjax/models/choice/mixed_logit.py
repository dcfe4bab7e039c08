"""`mixed_logit`: from a table of choices to a plain, mixed or latent class logit."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from isjax._messages import shown
from isjax.data.groups import as_long_table, ids_in
from isjax.models.choice.base import ChoiceModel, ChoiceTable
from isjax.models.choice.bases import Covariate, covariates_in
from isjax.models.choice.classes import ClassLogit
from isjax.models.choice.equations import Tastes
from isjax.models.choice.labels import Classes
from isjax.models.choice.random_tastes import MixedLogit
from isjax.models.choice.table import ChoiceReader, Tasks
from isjax.models.choice.terms import read_membership, read_tastes, wide_layout
from isjax.models.columns import residuals_of
from isjax.models.recipe import recorded
from isjax.parameters.declaration import require_distinct


def mixed_logit(
    data: Any,
    *,
    choice: str,
    task: str | None,
    alternative: str,
    person: str | None = None,
    random: Sequence[str] | Mapping[str, str] = (),
    fixed: Sequence[str] = (),
    correlated: bool = False,
    available: str | None = None,
    scale: bool = False,
    unscaled: Sequence[str] | None = None,
    price: str | None = None,
    classes: int = 1,
    membership: Sequence[str] = (),
    weights: str | None = None,
    alternatives: Sequence[Any] | None = None,
) -> ChoiceModel:
    """People choose among alternatives by logit, each with coefficients of their own.

        P(i chooses j in task t) = exp(x_itj'b_i) / sum over h of exp(x_ith'b_i)
        b_i = beta + eta_i,   eta_i normal with the standard deviations `sd`

    Without `random` it is the plain logit, or with `classes` the latent class logit. A log-normal
    coefficient is exp(beta + eta_i). With `scale`, this is the generalised multinomial logit
    of Fiebig, Keane, Louviere and Wasi (2010):

        b_i = lambda_i beta + (gamma + (1 - gamma) lambda_i) eta_i
        lambda_i = exp(delta zeta_i - delta^2 / 2),   zeta_i standard normal

    Args:
        data: A table with a row for each alternative of each task, in any order. With
            `alternatives`, it has one row for each task.
        choice: The column that marks the chosen row by 1, yes or one of two labels, or that names
            the chosen alternative.
        task: The column of the tasks' ids, which may start again with each person.
        alternative: The column of the alternatives' ids.
        person: The column of the people's ids. Without it, each task is a person.
        random: The attributes with random coefficients: columns or terms of a formula. A dict
            gives each its law: "normal", "lognormal", "negative_lognormal", "uniform" or
            "triangular".
        fixed: The attributes whose coefficients all share. "C(alt)" gives the alternatives in the
            column `alt` their constants. In "income:C(alt)", where a task's rows share the income,
            `fit` and `sample` hold the coefficient of the constants' base at zero.
        correlated: Whether the random coefficients have correlations, `corr`.
        available: A column that is 0 in the rows that were not on offer.
        scale: Whether people differ in scale.
        unscaled: The attributes that the scale leaves alone. The default is the constants.
        price: The attribute that is money. The utility is then a (price - w'x): a is the price's
            coefficient, which all share unless `random` names it, and the other coefficients w
            are willingness to pay.
        classes: The number of latent classes, each with its own coefficients for `fixed`.
        membership: A person's covariates in the log odds of each class against the first.
        weights: A column of sampling weights, one for each person. They are scaled to a mean of
            one, and the standard errors are robust.
        alternatives: Their labels, for a table with one row for each task. `choice` then names
            one, and an attribute "cost" has columns such as cost_bus, cost.bus or bus_cost.
            `task` may be None, and `alternative` is the name by which terms know the labels.
    """
    arguments = dict(locals())
    table = frame = as_long_table(data)
    if wide := wide_layout(table, arguments):
        frame, task = wide.long(table), wide.numbering or task
    if task is None:
        raise TypeError(
            "task must be a column's name. If the table has one row for each task, list the "
            "alternatives' labels in alternatives."
        )
    options = correlated, scale, unscaled, price
    tastes, attributes = read_tastes(frame, alternative, random, fixed, *options)
    count, traits = _class_count(classes, tastes), read_membership(frame, membership, classes)
    columns = choice, person or task, task, alternative, available
    reader = ChoiceReader(attributes, *columns, weights=weights, membership=traits, wide=wide)
    ids_in(frame, [reader.person], "task" if person is None else "person")
    tasks = reader.tasks(frame)
    reader = reader.with_outcomes(frame, tasks)
    specification = tastes, count, reader, covariates_in(frame, attributes, tasks)
    model = _on_tasks(*specification, frame, tasks)
    _require_variation(model)
    _require_enough_people(model)
    require_distinct("parameters", [p.name for p in model.parameters])
    _warn_of_dependent(model)
    build, also = partial(_on_table, *specification), wide.columns if wide else ()
    return recorded(model, mixed_logit, arguments, table, also, build=build)


def _on_table(
    tastes: Tastes,
    count: int,
    reader: ChoiceReader,
    covariates: tuple[Covariate, ...],
    table: pd.DataFrame,
    _: bool,
) -> ChoiceModel:
    frame = reader.long(table)
    return _on_tasks(tastes, count, reader, covariates, frame, reader.tasks(frame))


def _on_tasks(
    tastes: Tastes,
    count: int,
    reader: ChoiceReader,
    covariates: tuple[Covariate, ...],
    frame: pd.DataFrame,
    tasks: Tasks,
) -> ChoiceModel:
    table = ChoiceTable.of(reader, frame, tasks, covariates)
    fields = table.laid_out()
    fields.update(people=reader.people(frame, tasks), tastes=tastes)
    if tastes.size:
        return MixedLogit(**fields, table=table)
    membership = tuple(f"membership: {name}" for name in reader.trait_names)
    return ClassLogit(**fields, classes=Classes(count, tastes.names, membership), table=table)


def _class_count(classes: Any, tastes: Tastes) -> int:
    if not isinstance(classes, Integral) or isinstance(classes, bool) or int(classes) < 1:
        raise ValueError(f"classes must be a whole number of at least 1; got {shown(classes)}.")
    if int(classes) > 1 and tastes.size:
        raise ValueError(
            "Within a class all share their coefficients, so classes goes with neither random nor "
            "scale. Name the attributes in fixed."
        )
    return int(classes)


def _require_variation(model: ChoiceModel) -> None:
    gaps, names, price = model.gaps, model.tastes.names, model.tastes.price
    if not len(gaps):
        raise ValueError(
            "No task has more than one alternative. If the table has one row for each task, list "
            "their labels in alternatives."
        )
    if price is None:
        return
    is_lost = residuals_of(np.roll(gaps, -price - 1, axis=1)).dependent[-1]
    if is_lost:
        how = "varies only with the other attributes" if gaps[:, price].any() else "never varies"
        raise ValueError(
            f"Within a task, the price {names[price]} {how}, so the data cannot tell what anything "
            "is worth in it. Leave out price, or name a column that differs between alternatives."
        )


def _require_enough_people(model: ChoiceModel) -> None:
    if (count := model.class_count) == 1:
        return
    table = model._table
    people = len(np.unique(table.units[table.chosen >= 0]))
    entries = count * len(model.tastes.names) + (count - 1) * len(table.reader.trait_names)
    if count >= people or entries >= model.observation_count:
        raise ValueError(
            f"The data do not support {count:,} classes: they have {people:,} people and "
            f"{model.observation_count:,} tasks for {entries:,} parameters. Use fewer classes."
        )


def _warn_of_dependent(model: ChoiceModel) -> None:
    names, bases = np.array(model.tastes.names), model.base_names(())
    is_free = ~np.isin(names, bases)
    residuals_of(model.gaps[:, is_free]).warn_of_dependent(
        names[is_free].tolist(),
        "within each task, its column is constant or a combination of the others",
    )
    if (traits := model.people.traits) is not None:
        residuals_of(np.asarray(traits)).warn_of_dependent(
            [f"{name} in membership" for name in model._table.reader.trait_names],
            "over the people, its column is constant or a combination of the others",
        )
