"""Each parameter's posterior beside its prior."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from isjax._numerics.threads import in_float64
from isjax.bayes.posterior import Posterior
from isjax.bayes.samplers import STANDARDISED
from isjax.models.priors.joint import Prior, prior_of, standardised_for
from isjax.parameters.declaration import Parameter
from isjax.plots import canvas
from isjax.plots.canvas import ACCENT, TINT
from isjax.plots.results import chosen, require

_TAIL, _MARGIN, _POINTS = 0.002, 0.2, 200

_NODES = 256


def posterior(
    posterior: Posterior,
    *,
    only: str | Sequence[str] | None = None,
    figure: FigureBase | None = None,
) -> Any:
    """Draw a weighted histogram of each free entry, with the density of its prior.

    The prior is the marginal one, cut to what the model admits. Where only a joint density is
    known, there is no curve, and the panel says so. It returns the figure.

    Args:
        posterior: What `isjax.sample` returns.
        figure: An empty figure.
        only: The entries to draw, as the table labels them.
    """
    require(posterior, "posterior", "what isjax.sample returns")
    coordinates, entries = posterior._diagnosis.coordinates, posterior._diagnosis.entries
    labels = chosen((label for label in coordinates.labels if label not in coordinates.fixed), only)
    lows, highs = (posterior._weighted.quantile(entries, tail) for tail in (_TAIL, 1 - _TAIL))
    columns = 2 if len(labels) in (2, 4) else 3 if len(labels) < 10 else 4
    axes = canvas.panels(len(labels), figure=figure, columns=columns)
    curves = PriorCurves(posterior)
    bins = int(np.clip(1.2 * np.sqrt(posterior.weights_ess), 12, 60))
    for ax, label in zip(axes, labels, strict=True):
        i = coordinates.labels.index(label)
        link, margin = coordinates.range_of(i), _MARGIN * (highs[i] - lows[i] or abs(lows[i]) or 1)
        ends = max(lows[i] - margin, link.lower), min(highs[i] + margin, link.upper)
        edges = np.linspace(*ends, bins + 1)
        masses = np.histogram(entries[:, i], edges, weights=posterior.weights)[0]
        heights = masses / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color=TINT, label="posterior")
        # A density may be infinite on its bound, so the ends are left out.
        points = np.linspace(*ends, _POINTS + 2)[1:-1]
        density = curves.density(label, points)
        _draw_prior(ax, points, density, heights.max())
        kind = "joint" if curves.is_saved else "unsaved"
        remark = f"\n{kind} prior: no curve" * (density is None)
        canvas.heading(ax, label + remark, 100 // columns)
        ax.set(xlim=ends, yticks=[])
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4))
        ax.spines["left"].set_visible(False)
    fullest = max(axes, key=lambda ax: len(ax.lines))
    fullest.legend(frameon=False, fontsize=9, handlelength=1.2)
    if not posterior.converged:
        axes[0].figure.suptitle("The sampler did not converge", color=ACCENT)
    return axes[0].figure


def _draw_prior(ax: Axes, points: np.ndarray, density: np.ndarray | None, tallest: float) -> None:
    if density is not None:
        ax.plot(points, density, color=ACCENT, linewidth=1.5, label="prior", zorder=3)
        tallest = np.clip(density.max(), tallest, 2 * tallest)
    # A weak prior would otherwise hide in the axis.
    ax.set_ylim(-0.02 * tallest, 1.1 * tallest)


class PriorCurves:
    """The marginal prior of each entry, taken from the joint density that the sampler used.

    The prior is a product. So the factor of some entries is the joint density over that of the
    prior in which they are fixed, with every constant and every cut to the admissible values.
    """

    @in_float64
    def __init__(self, posterior: Posterior) -> None:
        self._model, self._priors = posterior.model, posterior._request.priors
        self._coordinates = coordinates = posterior._diagnosis.coordinates
        # Any point with a positive density serves for the other entries.
        self._anchor = posterior._diagnosis.entries[posterior.weights.argmax()]
        # A loaded posterior may have only the text of its priors.
        self.is_saved = self._priors != "omitted"
        self._is_known = not callable(self._priors) and self.is_saved
        self._changed: frozenset[str] = frozenset()
        if self._is_known and STANDARDISED in posterior._kept:
            standard = standardised_for(self._model, self._priors, coordinates.fixed)
            self._model, self._changed = standard.model, standard.changed
            self._anchor = coordinates.flatten(
                standard.from_user(coordinates.unflatten(self._anchor))
            )
        if self._is_known:
            self._joint = prior_of(self._model, self._priors, coordinates.fixed)

    @in_float64
    def density(self, label: str, points: np.ndarray) -> np.ndarray | None:
        """At points within the entry's range, or None if its marginal density is not known."""
        if not self._is_known or label in self._changed:
            return None
        parameter = next(p for p in self._model.parameters if label in p.labels)
        free = [entry for entry in parameter.labels if entry not in self._coordinates.fixed]
        if len(free) == 1 or not self._has_dependent_entries(parameter):
            return self._factor(parameter, {label: points})
        if parameter.decreasing and len(free) == 2:
            return self._of_ordered_pair(parameter, free, label, points)
        return None

    def _has_dependent_entries(self, parameter: Parameter) -> bool:
        law = self._priors.get(parameter.name) if isinstance(self._priors, Mapping) else None
        return bool(parameter.is_ordered or parameter.region or getattr(law, "event_shape", ()))

    def _of_ordered_pair(
        self, parameter: Parameter, pair: list[str], label: str, points: np.ndarray
    ) -> np.ndarray:
        """The other entry is integrated out, over its side of each point."""
        other, column = pair[label == pair[0]], points[:, None]
        link = self._coordinates.links[self._coordinates.labels.index(other)]
        edge = np.clip(column, link.lower, link.upper)
        lower, upper = (link.lower, edge) if label == pair[0] else (edge, link.upper)
        nodes, masses = np.polynomial.legendre.leggauss(_NODES)
        others = lower + (upper - lower) * (nodes + 1) / 2
        values = {label: np.repeat(points, _NODES), other: others.ravel()}
        joint = self._factor(parameter, values).reshape(others.shape)
        return (joint * masses * (upper - lower) / 2).sum(axis=1)

    def _factor(self, parameter: Parameter, values: dict[str, np.ndarray]) -> np.ndarray:
        coordinates, places = self._coordinates, list(map(self._coordinates.labels.index, values))
        entries = np.tile(self._anchor, (len(next(iter(values.values()))), 1))
        entries[:, places] = np.column_stack(list(values.values()))
        fixed = coordinates.fixed | dict(zip(values, self._anchor[places].tolist(), strict=True))
        priors = self._priors
        if isinstance(priors, Mapping):
            is_whole = fixed.keys() >= set(parameter.labels)
            dropped = {*fixed, parameter.name} if is_whole else set(fixed)
            priors = {key: law for key, law in priors.items() if key not in dropped}
        rest = self._log_density(prior_of(self._model, priors, fixed), self._anchor[None])
        density = np.nan_to_num(np.exp(self._log_density(self._joint, entries) - rest))
        if parameter.region:
            density *= parameter.identifies(coordinates.unflatten(entries)[parameter.name].T)
        return density

    @np.errstate(all="ignore")
    def _log_density(self, prior: Prior, entries: np.ndarray) -> np.ndarray:
        params = self._coordinates.unflatten(entries)
        return prior.log_density({name: values.T for name, values in params.items()})
