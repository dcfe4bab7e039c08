"""Out-of-sample forecasts beside what came about, and the tests of a value at risk."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import chdtrc, xlogy

from isjax.results.summary import Text, aligned, wrapped_notes


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `isjax.backtest` returns. Every table has a row for each period that was forecast.

    Attributes:
        forecasts: What was `observed`, and the columns of `SeriesFit.forecast`. Several series add
            an outer level of columns.
        log_scores: The predictive log density of the period's observations as `log_score`, and its
            `mc_error`. Higher is better. It is NaN where nothing was observed.
        value_at_risk: For a volatility model one step ahead, the columns of
            `SeriesFit.value_at_risk`. Otherwise None.
        estimates: The parameters behind each forecast, and whether their fit `converged`.
        notes: Anything that limits the result.
    """

    forecasts: pd.DataFrame
    log_scores: pd.DataFrame
    value_at_risk: pd.DataFrame | None
    estimates: pd.DataFrame
    notes: tuple[str, ...]
    _heading: tuple[str, ...]
    _series: tuple[str, ...]
    _level: float
    _probability: float

    def risk_tests(self) -> pd.DataFrame:
        """Likelihood-ratio tests of the losses beyond the value at risk: `statistic`, `df` and `p`.

        `coverage` is Kupiec's test of their number, `independence` is Christoffersen's test of
        whether they follow each other, and `both` is the sum. The laws are chi-squared, which is
        rough where fewer than five such losses are expected.
        """
        is_beyond = self._is_beyond()
        count, share = int(is_beyond.sum()), self._probability
        held = xlogy(count, share) + xlogy(len(is_beyond) - count, 1 - share)
        coverage = 2 * (_bernoulli_maximum(is_beyond) - held)
        before, after = is_beyond[:-1], is_beyond[1:]
        apart = _bernoulli_maximum(after[before]) + _bernoulli_maximum(after[~before])
        independence = 2 * (apart - _bernoulli_maximum(after))
        statistics = np.maximum([coverage, independence, coverage + independence], 0)
        columns = {"statistic": statistics, "df": [1, 1, 2], "p": chdtrc([1, 1, 2], statistics)}
        return pd.DataFrame(columns, pd.Index(["coverage", "independence", "both"], name="test"))

    def summary(self) -> str:
        """The mean log score, the forecasts' errors, and any tests of the value at risk."""
        scores = self.log_scores.dropna()
        mc_error = np.linalg.norm(scores["mc_error"]) / max(len(scores), 1)
        mean, error = scores["log_score"].agg(["mean", "sem"])
        simulated = f", MC error {mc_error:.1g}" * bool(mc_error)
        score = f"Mean log score {mean:.4f} (std error {error:.2g}{simulated})"
        header = ["", "root mean squared error", f"within the {100 * self._level:g}% band"]
        rows = [header, *map(self._accuracy, self._series)]
        lines = [*self._heading, "", *aligned(rows), "", score]
        if self.value_at_risk is not None:
            is_beyond, tests = self._is_beyond(), self.risk_tests()
            cells = [
                [name, f"{statistic:.2f}", f"{df:g}", f"{p:.4f}"]
                for name, (statistic, df, p) in zip(tests.index, tests.to_numpy(), strict=True)
            ]
            lines += [
                f"Losses beyond the {100 * self._probability:g}% value at risk: {is_beyond.sum()}, "
                f"where {self._probability * len(is_beyond):.1f} are expected",
                "",
                *aligned([["test", *tests.columns], *cells]),
            ]
        return Text("\n".join([*lines, *wrapped_notes(self.notes)]))

    def __repr__(self) -> str:
        return self.summary()

    def _accuracy(self, series: str) -> list[str]:
        table = self.forecasts[series] if len(self._series) > 1 else self.forecasts
        table = pd.DataFrame(table)[["observed", "mean", "lower", "upper"]].dropna()
        errors = table["observed"] - table["mean"]
        within = table["observed"].between(table["lower"], table["upper"]).mean()
        return [series, f"{math.sqrt((errors**2).mean()):.4g}", f"{within:.1%}"]

    def _is_beyond(self) -> Bool[np.ndarray, " periods"]:
        if self.value_at_risk is None:
            raise ValueError("The value at risk is for a volatility model, one step ahead.")
        table = self.value_at_risk[["loss", "value_at_risk"]].dropna()
        return (table["loss"] > table["value_at_risk"]).to_numpy()


def _bernoulli_maximum(outcomes: Bool[np.ndarray, " n"]) -> Float[np.ndarray, ""]:
    counts = np.bincount(outcomes, minlength=2)
    return xlogy(counts, counts / max(len(outcomes), 1)).sum()
