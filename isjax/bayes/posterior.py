"""The result of `sample`, and its summary."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from isjax._messages import shown
from isjax.bayes.diagnosis import Diagnosis
from isjax.bayes.request import SAMPLERS, Request
from isjax.bayes.samplers import LIMITS, NODES, REFITS, Kept
from isjax.inference.deferred import blackjax
from isjax.inference.weighted import Weighted, effective_share
from isjax.models.base import Model
from isjax.results.bands import require_whole, upper_quantile
from isjax.results.summary import Summary, interval_labels, rounded_cells, significant, summary_html


class Estimated(NamedTuple):
    """A figure of the posterior, and its Monte Carlo standard error."""

    value: Any
    mc_error: Any


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """What `isjax.sample` returns. Its dicts are NumPy's, by parameter and on the natural scale."""

    _request: Request
    _kept: Kept
    _diagnosis: Diagnosis
    # What `resume` calls.
    _run: Callable[[Request, Kept, bool | None], Any]
    # The weights after `pareto_smoothed`.
    _smoothed: Weighted | None = None

    @property
    def model(self) -> Model:
        """The model that was sampled."""
        return self._request.model

    @property
    def sampler(self) -> str:
        """Its name, as `sample` takes it."""
        return self._request.sampler

    @property
    def priors(self) -> dict[str, str]:
        """Each prior in words, by parameter or by entry."""
        return dict(self._diagnosis.priors)

    @property
    def draws(self) -> dict[str, Any]:
        """By parameter, on a first axis. They count by `weights`; `resample` gives equal ones."""
        return self._named(self._diagnosis.entries.copy())

    @property
    def weights(self) -> Float[np.ndarray, " draws"]:
        """Those of the `draws`. They sum to one."""
        return self._weighted.weights

    @property
    def mean(self) -> dict[str, Any]:
        """The posterior means."""
        return self._named(self._means())

    @property
    def sd(self) -> dict[str, Any]:
        """The posterior standard deviations."""
        return self._named(self._sds())

    @property
    def mc_errors(self) -> dict[str, Any]:
        """The Monte Carlo standard errors of the means."""
        return self._named(self._errors())

    @property
    def ess(self) -> dict[str, Any]:
        """The effective sample sizes of the means, without credit for Sobol points or pairs."""
        return self._named(self._diagnosis.effective_sizes(self._weighted))

    @property
    def rhat(self) -> dict[str, Any]:
        """The R-hat of each parameter. It is NaN without Markov chains."""
        return self._named(self._diagnosis.rhat.copy())

    @property
    def log_evidence(self) -> float:
        """The log of the marginal likelihood, with every constant."""
        return self._diagnosis.log_evidence

    @property
    def log_evidence_error(self) -> float:
        """The Monte Carlo standard error of `log_evidence`."""
        return self._diagnosis.log_evidence_error

    @property
    def pareto_k(self) -> float:
        """The shape of the tail of the weights of IS2 or NUTS; otherwise NaN."""
        return self._diagnosis.pareto_k

    @property
    def weights_ess(self) -> float:
        """(sum of w)^2 / sum of w^2, before any smoothing."""
        return effective_share(self._diagnosis.drawn.weighted.log_weights) * len(self.weights)

    @property
    def exact_ess(self) -> float:
        """What an exact likelihood would make of `weights_ess`: exp(`loglik_variance`) as much.

        This is theorem 3 of Tran et al. (2016).
        """
        return min(self.weights_ess * math.exp(min(self.loglik_variance, 50)), len(self.weights))

    @property
    def loglik_variance(self) -> float:
        """The variance of the log-likelihood's estimate, on average over the posterior."""
        return self._diagnosis.loglik_variance

    @property
    def particles(self) -> int | pd.Series:
        """As `sample` takes them. It is 0 for a Gaussian model, and with quadrature."""
        counts, model = self._kept["particles"], self.model
        if counts.ndim:
            return pd.Series(counts, model.unit_labels, name="particles", copy=True)
        return int(counts)

    @property
    def is_complete(self) -> bool:
        """False after an interruption."""
        return self._diagnosis.is_complete

    @property
    def converged(self) -> bool:
        """Whether the run is complete, and its diagnostics are sound."""
        return not self._diagnosis.doubts

    @property
    def notes(self) -> tuple[str, ...]:
        """Anything that limits the result, and what to try."""
        return self._diagnosis.doubts + self._diagnosis.remarks

    def expectation(self, function: Callable[[dict], Any], *, bootstrap: bool = False) -> Estimated:
        """The posterior mean of a function, which is given `draws` and keeps their first axis.

        It returns the pair of its `value` and its `mc_error`. The error is from the formula, or
        with `bootstrap` from resamples.
        """
        values, weighted = np.asarray(function(self.draws), float), self._weighted
        if values.shape[:1] != weighted.groups.shape:
            raise ValueError(
                f"The function must return an array with the {len(weighted.groups):,} draws on its "
                f"first axis; got shape {values.shape}."
            )
        flat = values.reshape(len(values), -1)
        estimate, shape = partial(Weighted.mean, values=flat), values.shape[1:]
        error = weighted.bootstrap_error(estimate) if bootstrap else weighted.error(flat)
        return Estimated(estimate(weighted).reshape(shape)[()], error.reshape(shape)[()])

    def quantile(self, probability: float, *, bootstrap: bool = False) -> Estimated:
        """That quantile of every parameter, as a pair of dicts: its `value` and its `mc_error`."""
        if not 0 < probability < 1:
            raise ValueError(f"probability must be between 0 and 1; got {shown(probability)}.")
        weighted, entries = self._weighted, self._diagnosis.entries
        estimate = partial(Weighted.quantile, values=entries, probability=probability)
        error = (
            weighted.bootstrap_error(estimate)
            if bootstrap
            else weighted.quantile_error(entries, probability)
        )
        return Estimated(self._named(estimate(weighted)), self._named(error))

    def table(self, level: float = 0.9) -> pd.DataFrame:
        """A row for each entry of each parameter. The interval has equal tails."""
        diagnosis, weighted, upper = self._diagnosis, self._weighted, upper_quantile(level)
        ends = {"lower": 1 - upper, "median": 0.5, "upper": upper}
        columns = {
            "mean": self._means(),
            "sd": self._sds(),
            **{
                name: weighted.quantile(diagnosis.entries, probability)
                for name, probability in ends.items()
            },
            "mc_error": self._errors(),
            "ess": diagnosis.effective_sizes(weighted),
            "rhat": diagnosis.rhat,
            "fixed": ~diagnosis.coordinates.is_free,
        }
        return pd.DataFrame(columns, pd.Index(diagnosis.coordinates.labels, name="parameter"))

    def summary(self, level: float = 0.9) -> str:
        """The table, the evidence, the priors and the notes, as text."""
        return summary_of(self, level).text()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary_html(summary_of(self))

    def pareto_smoothed(self) -> "Posterior":
        """The same with its largest weights smoothed, which trades a little bias for stability.

        The evidence stays as it is, since smoothing would bias it.
        """
        weighted = self._diagnosis.drawn.weighted
        if math.isnan(self.pareto_k):
            raise ValueError(f"The draws of {self.sampler} have no importance weights to smooth.")
        if math.isfinite(self.pareto_k):
            with jax.enable_x64(), jax.numpy_rank_promotion("allow"):
                smoothed = jax.jit(blackjax.diagnostics.psis_weights)(weighted.log_weights)[0]
            weighted = weighted._replace(log_weights=np.asarray(smoothed))
        return replace(self, _smoothed=weighted)

    def resample(self, draws: int = 4000, seed: int = 0) -> dict[str, Any]:
        """Equally weighted draws, in random order."""
        require_whole("draws", draws, 1, 100_000_000)
        rng = np.random.default_rng(seed)
        return self._named(
            self._diagnosis.entries[rng.permutation(self._weighted.resampled(rng, draws))]
        )

    def to_arviz(self) -> Any:
        """The draws for ArviZ. Weighted ones are resampled, so take their ESS from `ess`."""
        try:
            arviz = import_module("arviz")
        except ImportError:
            raise ImportError("This needs ArviZ: pip install arviz.") from None
        rng, parts = np.random.default_rng(0), []
        for places in np.split(np.arange(len(self.weights)), self._diagnosis.drawn.chains or 1):
            chain = Weighted(self._weighted.log_weights[places], places)
            parts.append(self._diagnosis.entries[places[chain.resampled(rng, len(places))]])
        values = self._named(np.array(parts))
        vectors = [p for p in self.model.parameters if p.shape]
        axes = {
            "dims": {p.name: [f"{p.name}_entry"] for p in vectors},
            "coords": {f"{p.name}_entry": list(p.entries or range(p.shape[0])) for p in vectors},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=values, **axes)
        return arviz.from_dict({"posterior": values}, **axes)

    def resume(self, draws: int | None = None, *, progress: bool | None = None) -> Any:
        """Go on to this many draws in all. The default is as many as were asked for."""
        request = self._request if draws is None else replace(self._request, draws=draws)
        return self._run(request, self._kept, progress)

    @property
    def _offers(self) -> frozenset[str]:
        return self.model.offers | {"draws"}

    @property
    def _typical_params(self) -> dict[str, Any]:
        return self.mean

    @property
    def _nodes(self) -> int:
        """Of its quadrature on each axis, or 0 if it took none."""
        return int(self._kept.get(NODES, 0))

    def _summary(self, level: float) -> Summary:
        return summary_of(self, level)

    @property
    def _weighted(self) -> Weighted:
        return self._smoothed or self._diagnosis.drawn.weighted

    def _named(self, entries: np.ndarray) -> dict[str, Any]:
        return self._diagnosis.coordinates.unflatten(entries)

    def _means(self) -> np.ndarray:
        entries = self._diagnosis.entries
        return np.where(
            self._diagnosis.coordinates.is_free, self._weighted.mean(entries), entries[0]
        )

    def _sds(self) -> np.ndarray:
        variances = self._weighted.variance(self._diagnosis.entries)
        return np.sqrt(variances) * self._diagnosis.coordinates.is_free

    def _errors(self) -> np.ndarray:
        """A chain has few batches, so its autocorrelations also get a say."""
        diagnosis = self._diagnosis
        by_autocorrelation = self._sds() / np.sqrt(np.maximum(diagnosis.chain_ess, 1))
        errors = np.maximum(self._weighted.error(diagnosis.entries), by_autocorrelation)
        return errors * diagnosis.coordinates.is_free


def summary_of(posterior: Posterior, level: float = 0.9) -> Summary:
    drawn, table = posterior._diagnosis.drawn, posterior.table(level)
    header = ["", "mean", "sd", *interval_labels(level), "MC error", "ESS", "R-hat"]
    rows = [header, *([str(label), *_cells(row)] for label, row in table.iterrows())]
    effort = f"{SAMPLERS[posterior.sampler]}, {len(drawn.positions):,} draws"
    if drawn.chains:
        effort += f" in {drawn.chains} chain(s), acceptance {drawn.acceptance:.0%}"
    evidence = (
        f"Log evidence {posterior.log_evidence:.3f} "
        f"(MC error {significant(posterior.log_evidence_error, 2)})"
    )
    return Summary(
        posterior.model.title,
        effort,
        [row if drawn.chains else row[:-1] for row in rows],
        [evidence, *_diagnostics(posterior), *posterior.model.codings()],
        posterior.priors,
        ["The Monte Carlo errors can be trusted."] * posterior.converged,
        posterior.notes,
        posterior.converged,
    ).aliased(posterior.model.parameters)


def _diagnostics(posterior: Posterior) -> list[str]:
    lines, counts = [], np.asarray(posterior.particles)
    if not math.isnan(posterior.pareto_k):
        exact = f" ({posterior.exact_ess:,.0f} with an exact likelihood)" * bool(counts.any())
        smoothed = ", smoothed" * (posterior._smoothed is not None)
        lines.append(
            f"Weights: ESS {posterior.weights_ess:,.0f}{exact}, "
            f"Pareto k {posterior.pareto_k:z.2f}{smoothed}"
        )
    if counts.any():
        count_range = " to ".join(map(str, dict.fromkeys([counts.min(), counts.max()])))
        each = f" a {posterior.model.nouns.unit}" * counts.ndim
        each += " at a typical draw" * (LIMITS in posterior._kept)
        lines.append(
            f"Likelihood: {count_range} particles{each}, variance of its log "
            f"{significant(posterior.loglik_variance, 2)}"
        )
    if nodes := posterior._nodes:
        error = posterior._diagnosis.numerical_error
        lines.append(f"Likelihood: quadrature on {nodes} nodes, numerical error {error:.1g}")
    if posterior._kept["was_annealed"]:
        lines.append("The first proposal was poor, so another was sought by annealing.")
    if refits := int(posterior._kept.get(REFITS, 0)):
        lines.append(
            f"The weights had a heavy tail, so the proposal was refitted {refits} time(s)."
        )
    return lines


def _cells(row: "pd.Series[Any]") -> list[str]:
    if not 0 < row["sd"] < math.inf:
        return [f"{row['mean']:.6g}", "fixed" if row["fixed"] else "-", *[""] * 5]
    cells = rounded_cells(row[["mean", "sd", "lower", "upper"]], row["sd"], row["mc_error"])
    return [*cells, f"{row['ess']:,.0f}", f"{row['rhat']:.3f}"]
