"""Starting values and natural sizes for a structural model, from a rough regression."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from isjax.models.columns import Regression, residuals_of, unit_columns
from isjax.models.linear.kinds import Arima
from isjax.models.linear.layout import Layout, Slot
from isjax.models.observed import Observed
from isjax.parameters.declaration import Parameter


class _Dynamics(NamedTuple):
    # How much of a series' movement the states get.
    share: float
    # Their autocorrelation.
    persistence: float
    # The first coefficients of an ARIMA. Its maxima lie on either side of phi = -theta.
    phi: float
    theta: float


_DYNAMICS = (
    _Dynamics(0.1, 0.95, 0.8, -0.4),
    _Dynamics(0.4, 0.7, 0.2, -0.6),
    _Dynamics(0.9, 0.3, -0.3, 0.5),
)
_PEAKS = 3


class Spread(NamedTuple):
    """Of one series, on its signal's scale."""

    # About its fitted line.
    overall: float
    # From period to period.
    local: float

    @classmethod
    def of(cls, residuals: Float[np.ndarray, " time"]) -> "Spread":
        seen = residuals[~np.isnan(residuals)]
        if len(np.unique(seen)) < 3:
            return cls(1.0, 1.0)
        return cls(float(seen.std()), float(np.sqrt(np.mean(np.diff(seen) ** 2) / 2)))


def rough_signals(observed: Observed) -> Float[np.ndarray, "time series"]:
    values, trials = np.asarray(observed.values, float), np.asarray(observed.trials)
    signals = [f.rough_signal(values[:, i], trials[:, i]) for i, f in enumerate(observed.families)]
    return np.column_stack(signals) - np.asarray(observed.offsets)


def family_starts(observed: Observed, scales: list[float]) -> dict[str, Any]:
    starts: dict[str, Any] = {}
    for i, family in enumerate(observed.families):
        starts |= {observed.label(k, i): value for k, value in family.starts(scales[i]).items()}
    return starts


def nominal(parameters: tuple[Parameter, ...]) -> dict[str, np.ndarray]:
    """Valid values that are special in no way."""

    def inside(p: Parameter) -> Any:
        if p.increasing:
            return np.arange(1.0, 1 + p.shape[0])
        if p.region is not None:
            return 0.0
        if math.isfinite(p.upper):
            return p.upper - (0.3 * (p.upper - p.lower) if math.isfinite(p.lower) else 1)
        return p.lower + math.exp(2) if math.isfinite(p.lower) else 1.0

    return {p.name: np.full(p.shape, inside(p)) for p in parameters}


class RoughRegression:
    """Least squares of the rough signals on the regressors and on the diffuse states' effects."""

    def __init__(
        self,
        layout: Layout,
        observed: Observed,
        regressors: Float[np.ndarray, "time k"],
        drivers: Float[np.ndarray, "time drivers"],
        effects: Float[np.ndarray, "time series diffuse"],
    ) -> None:
        self.layout, self.observed, self.drivers = layout, observed, drivers
        signals = rough_signals(observed)
        self.seen = seen = ~np.isnan(signals)
        columns = layout.columns(regressors)
        names = [coefficient.name for coefficient in layout.coefficients]
        self.regression = Regression(
            names, columns[seen], observed.separation()[seen], effects[seen]
        )
        self.columns = residuals_of(columns[seen], effects[seen])
        kept = np.append(~self.columns.dependent, np.ones(effects.shape[2], bool))
        design, lengths = unit_columns(np.hstack([columns[seen], effects[seen]]) * kept)
        solution = np.linalg.lstsq(design, signals[seen])[0]
        self.coefficients = (solution / lengths)[: columns.shape[2]]
        self.residuals = signals.copy()
        self.residuals[seen] -= design @ solution
        # Where the line fits exactly, what is left is rounding.
        self.residuals[abs(self.residuals) < 1e-13 * np.abs(signals[seen]).max()] = 0
        self.spreads = [Spread.of(residuals) for residuals in self.residuals.T]

    def starts(self) -> list[dict[str, Any]]:
        has_period = any(slot.base == "period" for slot in self.layout.slots)
        return [
            dict(zip(self.regression.names, self.coefficients, strict=True))
            | {
                p.name: self._start(slot, p, dynamics, peak)
                for slot, p in self.layout.slots.items()
            }
            | family_starts(
                self.observed, [s.local * (1 - dynamics.share**2) ** 0.5 for s in self.spreads]
            )
            for dynamics in _DYNAMICS
            for peak in range(_PEAKS if has_period else 1)
        ]

    def scales(self) -> dict[str, float]:
        scales = {self.observed.label("scale", i): s.local for i, s in enumerate(self.spreads)}
        for (name, i, _), length in zip(
            self.layout.coefficients, self.columns.lengths, strict=True
        ):
            size = length / math.sqrt(max(self.seen[:, i].sum(), 1))
            least = self.observed.families[i].link.is_unitless
            scales[name] = max(self.spreads[i].overall, least) / (size or 1)
        for slot, parameter in self.layout.slots.items():
            if slot.base == "sigma":
                # The states add their shocks up, so that small ones still show in a long series.
                power = {"level": 0.5, "seasonal": 0.5, "slope": 1}.get(self._role(slot), 0)
                scales[parameter.name] = self._step(slot) / len(self.seen) ** power
            elif slot.base == "loading":
                scales[parameter.name] = self._ratio(slot)
        return scales

    def preconditioner(self) -> dict[tuple[str, str], float]:
        return self.columns.preconditioner(self.regression.names)

    def _start(self, slot: Slot, parameter: Parameter, dynamics: _Dynamics, peak: int) -> Any:
        first = np.eye(len(parameter.labels))[0].reshape(parameter.shape)
        rivals = [
            rival
            for rival in self.layout.slots
            if (rival.base, rival.series) == (slot.base, slot.series)
        ]
        rank = rivals.index(slot)
        match slot.base:
            case "phi" | "seasonal_phi" if isinstance(slot.term.kind, Arima):
                return dynamics.phi / (1 + rank) * first
            case "theta" | "seasonal_theta" if isinstance(slot.term.kind, Arima):
                return dynamics.theta * first
            case "phi":
                return dynamics.persistence / (1 + rank) * first
            case "theta":
                return 0.2 * first
            case "damping":
                return (1 + dynamics.persistence) / 2
            case "period":
                periods = _peaks(self.residuals[:, slot.series or 0])
                return periods[(peak + rank) % len(periods)]
            case "loading":
                owner, other = np.nan_to_num(
                    self.residuals[:, [slot.term.series[0], slot.series or 0]]
                ).T
                return math.copysign(self._ratio(slot), owner @ other)
            case "rho":
                return 0 * first
        if self._role(slot) == "stationary":
            return (
                0.7 * self.spreads[slot.series or 0].overall * (1 - dynamics.persistence**2) ** 0.5
            )
        if self._role(slot) == "innovation":
            return self._step(slot)
        damper = {"slope": 0.1 * dynamics.share, "seasonal": 0.3 * dynamics.share}.get(
            self._role(slot), 1
        )
        return self._step(slot) * dynamics.share * damper

    def _role(self, slot: Slot) -> str:
        return slot.term.kind.shocks[slot.shock or 0].role

    def _step(self, slot: Slot) -> float:
        """The shock that would move the signal as much as the series moves."""
        step = self.spreads[slot.series or 0].local
        if isinstance(slot.term.kind, Arima):
            changes = np.convolve(self.residuals[:, slot.series or 0], slot.term.kind.differences)
            changes = changes[slot.term.kind.level_states : len(self.seen)]
            known = changes[~np.isnan(changes)]
            return float(np.sqrt(np.mean(known**2))) if known.any() else step
        if slot.term.driver is None:
            return step
        driver = np.nan_to_num(self.drivers[:, self.layout.drivers.index(slot.term.driver)])
        return step / (float(np.sqrt(np.mean(driver**2))) or 1)

    def _ratio(self, slot: Slot) -> float:
        return self.spreads[slot.series or 0].overall / self.spreads[slot.term.series[0]].overall


def _peaks(residuals: Float[np.ndarray, " time"]) -> list[float]:
    """The periods that stand out most in the periodogram, against a power law fitted to it."""
    length = len(residuals)
    power = np.abs(np.fft.rfft(np.nan_to_num(residuals))) ** 2
    cycles = np.arange(2, (length + 1) // 2)
    if len(cycles) < 3 or not power[cycles].all():
        return [6.0]
    line = np.polynomial.Polynomial.fit(np.log(cycles), np.log(power[cycles]), 1)
    # Half the law is taken out: a cycle's own peak tilts it too.
    excess = power[cycles] / np.exp(line(np.log(cycles)) / 2)
    periods: list[float] = []
    for period in length / cycles[np.argsort(-excess)]:
        if all(abs(math.log(period / other)) > 0.3 for other in periods):
            periods.append(float(period))
    return periods
