"""Whether the data pin down the diffuse states and the noise."""

from collections.abc import Collection, Sequence

import numpy as np

from isjax.models.columns import null_space, separating_direction, unit_columns
from isjax.models.linear.kinds import Arma
from isjax.models.linear.layout import Layout
from isjax.models.linear.process import LinearProcess
from isjax.models.observed import Observed


def require_proper(process: LinearProcess) -> None:
    """Raise if the flat prior of the diffuse states leaves the likelihood infinite."""
    observed, diffuse = process.observed, np.array(process.matrices.diffuse)
    if not diffuse.any():
        return
    seen, names = ~np.isnan(observed.values), np.array(process.state_names)[diffuse]
    with np.errstate(over="ignore", invalid="ignore"):
        effects, _ = unit_columns(process.signal_effects()[seen])
    if not np.isfinite(effects).all():
        raise ValueError("The diffuse states overflow: the transition is explosive, or not finite.")
    if (unseen := null_space(effects)).size:
        raise ValueError(
            f"The data do not identify the initial value of {_listed(names, unseen)}: it never "
            "reaches an observation, or only together with another term. Remove that term, or "
            "give it an initial variance."
        )
    if (direction := separating_direction(effects, observed.separation()[seen])) is not None:
        raise ValueError(
            f"The model has no mode, and its likelihood is infinite: {_listed(names, direction)} "
            "can go to infinity, because all the observations that it moves are at one end of "
            "their range, such as zero. Give that term an initial variance, or remove it."
        )


def redundant_noise(layout: Layout, observed: Observed, fixed: Collection[str]) -> dict[str, str]:
    """An ARMA(p, q) with q >= p, plus normal noise, is another ARMA(p, q)."""
    notes = {}
    for term, series in layout.places:
        can_hold_noise = isinstance(term.kind, Arma) and term.kind.q >= term.kind.p
        is_noiseless = observed.is_gaussian and series in layout.arimas
        if not can_hold_noise or is_noiseless or term.shared or term.correlated:
            continue
        scale = observed.label("scale", series)
        rivals = [
            label
            for slot, parameter in layout.slots.items()
            if (slot.term, slot.series) == (term, series) and slot.base != "phi"
            for label in parameter.labels
        ]
        if observed.families[series].is_gaussian and {scale, *rivals}.isdisjoint(fixed):
            cure = (
                f'To drop it, pass fixed={{"{scale}": 0}} (in the command, --fix {scale}=0).'
                if observed.is_gaussian
                else f"Fix {scale}, or use a smaller term."
            )
            notes[scale] = (
                f"No data can identify {scale}: the term {term.name} can produce that noise by "
                f"itself, so the values of {', '.join([scale, *rivals])} are one choice among "
                f"many. {cure}"
            )
    return notes


def _listed(names: Sequence[str] | np.ndarray, directions: np.ndarray) -> str:
    sizes = np.linalg.norm(directions, axis=1)
    involved = [
        str(name) for name, size in zip(names, sizes, strict=True) if size > 1e-6 * sizes.max()
    ]
    return ", ".join(involved[:3]) + (f" and {len(involved) - 3} more" if involved[3:] else "")
