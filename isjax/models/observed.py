"""The observed series, their families, and the known amounts that go with them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from isjax._messages import shown
from isjax._numerics.small import library_of
from isjax.data.formulas.formula import evaluate
from isjax.data.outcomes import Outcomes, holds_labels
from isjax.data.ranks import Ranks
from isjax.data.time_index import format_label
from isjax.families.base import Family
from isjax.families.custom import as_family
from isjax.families.ordinal import Ordinal
from isjax.models.compact import padded_rows
from isjax.parameters.declaration import Parameter, is_traced

Table = Float[Array | np.ndarray, "time series"]
# How a response's labels become numbers.
Coding = Outcomes | Ranks


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Observed:
    # NaN marks what is missing.
    values: Table
    trials: Table
    # They are added to the signals.
    offsets: Table
    names: tuple[str, ...] = field(metadata={"static": True})
    families: tuple[Family, ...] = field(metadata={"static": True})

    def label(self, name: str, series: int) -> str:
        """The name of something that each series has."""
        return name if len(self.names) == 1 else f"{name}_{self.names[series]}"

    @property
    def is_gaussian(self) -> bool:
        return all(family.is_gaussian for family in self.families)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        # The Kalman filter needs no noise; a density does.
        return tuple(
            replace(p, name=self.label(p.name, i), closed=self.is_gaussian)
            for i, family in enumerate(self.families)
            for p in family.parameters
        )

    def family_params(self, params: Mapping[str, Any], series: int) -> dict[str, Any]:
        """One series' family parameters, under the family's names."""
        return {
            p.name: params[self.label(p.name, series)] for p in self.families[series].parameters
        }

    def padded(self, spare: int) -> "Observed":
        values, trials = padded_rows(self.values, spare), padded_rows(self.trials, spare, 1)
        offsets = padded_rows(np.nan_to_num(self.offsets), spare, 0)
        return replace(self, values=values, trials=trials, offsets=offsets)

    def separation(self) -> Float[np.ndarray, "time series"]:
        """`Family.separation` of each cell."""
        values, trials = np.asarray(self.values), np.asarray(self.trials)
        sides = [f.separation(values[:, i], trials[:, i]) for i, f in enumerate(self.families)]
        return np.column_stack(sides)

    def require_estimable(self) -> None:
        for name, family, y in zip(
            self.names, self.families, np.asarray(self.values).T, strict=True
        ):
            family.require_estimable(y[~np.isnan(y)], name)

    def is_valid(self) -> Bool[Array, ""]:
        library, values, trials = library_of(self), self.values, self.trials
        fits = [f.admits(values[:, i], trials[:, i]) for i, f in enumerate(self.families)]
        return (
            library.isnan(values) | library.stack(fits, 1) & library.isfinite(self.offsets)
        ).all()


class Amounts(NamedTuple):
    """Where each series' trials, exposure and offsets come from: a column's name or a number."""

    trials: tuple[str | float, ...]
    exposures: tuple[str | float, ...]
    offsets: tuple[tuple[str, ...], ...]

    def read(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The trials, and all that is added to the signals."""
        exposures = np.column_stack([_amount(frame, each, "exposure") for each in self.exposures])
        # Without exposure nothing can be observed, so the signal is unknown there.
        offsets = np.log(np.where(exposures == 0, np.nan, exposures))
        for i, expressions in enumerate(self.offsets):
            offsets[:, i] += sum(
                evaluate(expression, frame, "offset") for expression in expressions
            )
        return np.column_stack([_amount(frame, each, "trials") for each in self.trials]), offsets


def _amount(frame: pd.DataFrame, amount: str | float, role: str) -> np.ndarray:
    values = (
        evaluate(amount, frame, role) if isinstance(amount, str) else np.full(len(frame), amount)
    )
    wrong = (values < 0) | np.isinf(values) | (role == "trials") & (values > np.floor(values))
    if wrong.any():
        wanted = "whole numbers, 0 or more" if role == "trials" else "finite and not negative"
        raise ValueError(
            f"{role} must be {wanted}; got {values[wrong][0]:g} {row_of(frame, wrong)}."
        )
    return values


def row_of(frame: pd.DataFrame, mask: np.ndarray) -> str:
    return f"in row {format_label(frame.index[int(mask.argmax())])}"


def split_traced(
    data: Any, read: Callable[[Any], pd.DataFrame]
) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The table, with NaN in place of the columns that are being traced, and those columns."""
    traced = {k: v for k, v in data.items() if is_traced(v)} if isinstance(data, Mapping) else {}
    if not traced:
        return read(data), {}
    traced = {name: jnp.asarray(values, dtype=float) for name, values in traced.items()}
    frame = read({**data, **{k: np.full(v.shape, np.nan) for k, v in traced.items()}})
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        raise ValueError("Traced columns cannot be sorted or aligned. Pass plain arrays, no dates.")
    return frame, traced


def amounts_for(
    names: Sequence[str],
    families: Sequence[Family],
    trials: Any,
    exposure: Any,
    offsets: Sequence[Sequence[str]],
) -> Amounts:
    def sources(given: Any, role: str, takers: list[bool], who: str) -> list[Any]:
        if isinstance(given, Mapping | list | tuple):
            chosen = per_series(given, names, role)
        else:
            chosen = [given if takes or not any(takers) else None for takes in takers]
        for name, amount, takes in zip(names, chosen, takers, strict=True):
            if amount is not None and not takes:
                raise ValueError(f"{role} is for {who}, and the family of {name} is not one.")
            if amount is not None and not isinstance(amount, str | Real):
                raise TypeError(f"{role} must be a column's name or a number; got {shown(amount)}.")
        return [
            amount if amount is None or isinstance(amount, str) else float(amount)
            for amount in chosen
        ]

    takers = [family.takes_trials for family in families]
    trials = sources(trials, "trials", takers, "the binomial family or the beta-binomial")
    for name, amount, family in zip(names, trials, families, strict=True):
        if family.takes_trials and amount is None:
            raise ValueError(
                f"{name} is {family.name}, so it needs trials: a column's name or a number (in "
                'the command, --trials). For zeros and ones, use the family "bernoulli".'
            )
    takers = [family.takes_exposure for family in families]
    exposure = sources(exposure, "exposure", takers, "families with the log link")
    return Amounts(
        tuple(1.0 if amount is None else amount for amount in trials),
        tuple(1.0 if amount is None else amount for amount in exposure),
        tuple(map(tuple, offsets)),
    )


def per_series(given: Any, names: Sequence[str], role: str) -> list[Any]:
    """One value for all, a list in the series' order, or a dict by their names."""
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in names]:
            raise ValueError(f"{role} names {unknown[0]!r}; the series are {', '.join(names)}.")
        return [given.get(name) for name in names]
    if not isinstance(given, list | tuple):
        return [given] * len(names)
    if len(given) != len(names):
        raise ValueError(f"{role} has {len(given)} entries, for {len(names)} series.")
    return list(given)


def families_for(given: Any, names: Sequence[str]) -> tuple[Family, ...]:
    if len(set(names)) < len(names):
        raise ValueError(f"A series is named twice among {', '.join(names)}.")
    families = per_series(given, names, "family")
    if isinstance(given, Mapping) and (absent := [name for name in names if name not in given]):
        raise ValueError(f"family has no entry for the series {absent[0]}.")
    return tuple(map(as_family, families))


def outcomes_in(
    frame: pd.DataFrame, names: Sequence[str], families: Sequence[Family]
) -> tuple[Coding, ...]:
    """Of the ordinal responses, and of those with labels whose family may take zeros and ones."""
    found: list[Coding | None] = [*ranks_of(names, families)]
    for name, family in zip(names, families, strict=True):
        if isinstance(family, Ordinal):
            continue
        if name not in frame or not holds_labels(values := frame[name]):
            continue
        is_text = all(isinstance(cell, str) for cell in values.dropna().unique())
        is_pair = is_text and values.nunique() == 2
        # A factor of numbers is still numbers to a family that takes more than zero and one.
        is_binary = family.counts_successes and (is_text or not family.takes_trials)
        if is_binary or (is_pair and family.is_discrete is None):
            found.append(Outcomes.of(frame, name, "response"))
        elif is_pair:
            first, second = map(shown, values.dropna().unique())
            raise ValueError(
                f"response {name!r} has the labels {first} and {second}, and the family "
                f'{family.name} needs numbers. For two outcomes, use the family "bernoulli".'
            )
    return tuple(filter(None, found))


def ranks_of(names: Sequence[str], families: Sequence[Family]) -> tuple[Ranks, ...]:
    pairs = zip(names, families, strict=True)
    return tuple(Ranks(name, f.values, f.labels) for name, f in pairs if isinstance(f, Ordinal))


def response(
    frame: pd.DataFrame, name: str, outcomes: Sequence[Coding]
) -> Float[np.ndarray, " rows"]:
    labels = next((pair for pair in outcomes if pair.column == name), None)
    return evaluate(name, frame, "response") if labels is None else labels.read(frame, "response")


def observe(
    frame: pd.DataFrame,
    traced: Mapping[str, Array],
    names: tuple[str, ...],
    families: tuple[Family, ...],
    amounts: Amounts,
    outcomes: Sequence[Coding] = (),
) -> Observed:
    """Faults of traced series become a status later; all others raise here."""
    trials, offsets = amounts.read(frame)
    columns: list[Any] = []
    for i, (name, family) in enumerate(zip(names, families, strict=True)):
        if name in traced:
            columns.append(traced[name])
            continue
        y = response(frame, name, outcomes)
        if family.separation(np.zeros(1), np.ones(1)).any():
            # A zero out of nothing has probability one, whatever the signal.
            nothing = (trials[:, i] == 0) | (_amount(frame, amounts.exposures[i], "exposure") == 0)
            y = np.where(nothing & (y == 0), np.nan, y)
        if (unknown := ~np.isnan(y) & np.isnan(trials[:, i] + offsets[:, i])).any():
            raise ValueError(
                f"{name} is observed {row_of(frame, unknown)}, where its trials, exposure or "
                "offset are missing, or its exposure is zero."
            )
        if (wrong := ~np.isnan(y) & ~family.admits(y, trials[:, i])).any():
            raise ValueError(
                f"In the family {family.name}, {name} must be {family.support.text}; "
                f"got {y[wrong][0]:.15g} {row_of(frame, wrong)}."
            )
        columns.append(y)
    if not traced and np.isnan(columns).all():
        raise ValueError(f"Every value of {', '.join(names)} is missing.")
    values = (jnp if traced else np).stack(columns, axis=1)
    return Observed(values, trials, offsets, names, families)


def future_amounts(observed: Observed, amounts: Amounts, future: pd.DataFrame) -> Observed:
    """The same series, with these further rows in which nothing is observed."""
    trials, offsets = amounts.read(future)
    if (unknown := np.isnan(trials + offsets).any(axis=1)).any():
        raise ValueError(
            f"The trials, exposure or offset of the future are missing {row_of(future, unknown)}, "
            "or its exposure is zero."
        )
    return replace(
        observed,
        values=np.vstack([observed.values, np.full_like(trials, np.nan)]),
        trials=np.vstack([observed.trials, trials]),
        offsets=np.vstack([observed.offsets, offsets]),
    )


def filled(
    values: Table, trials: Table, families: Sequence[Family], library: Any = jnp
) -> tuple[Any, Any]:
    """The values and trials, with some that the family can produce in the missing cells.

    Those are the series' first, or else the example of its support.
    """
    seen = ~library.isnan(values)
    is_first, has_any = seen & (seen.cumsum(axis=0) == 1), seen.any(axis=0, keepdims=True)

    def fill(table: Table, otherwise: Any) -> Any:
        first = library.where(is_first, table, 0).sum(axis=0, keepdims=True)
        return library.where(seen, table, library.where(has_any, first, otherwise))

    examples = library.array([[family.support.example for family in families]], values.dtype)
    return fill(values, examples), fill(trials, 1)
