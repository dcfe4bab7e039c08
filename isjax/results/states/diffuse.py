"""Which combinations of the diffuse states the data so far leave open.

A combination is open if it can go to infinity while no observation's density falls: because none
bears on it, or only such as a zero count, which bound it on one side.
"""

from importlib import import_module

import numpy as np
from jaxtyping import Bool, Float, Int

from isjax.models.columns import null_space, unit_columns
from isjax.models.process import Process

# An observation bears on a direction if more than this share of its effects lies along it.
_BEARS = 1e-7


class DiffuseDirections:
    # The periods that are the first to bound some combination.
    closes: Bool[np.ndarray, " time"]
    # The signals that depend on one which was open before their period.
    unpredictable: Bool[np.ndarray, "time series"]
    # A move of each period's states along all that stay open after it.
    directions: Float[np.ndarray, "time m"]
    # The period from which an observation's own signal is bounded. Until then the signal is
    # infinitely far on the observation's side, which so tells nothing of the other states.
    bounded_from: Int[np.ndarray, "time series"]

    def __init__(self, process: Process, seen: Bool[np.ndarray, "time series"]) -> None:
        effects = np.nan_to_num(process.signal_effects())
        count = effects.shape[2]
        _, lengths = unit_columns(effects[seen])
        self.closes, self.unpredictable = np.zeros(len(seen), bool), np.zeros_like(seen)
        self.directions = np.zeros((len(seen), len(process.state_names)))
        self.bounded_from = np.indices(seen.shape)[0]
        self._bases: list[Float[np.ndarray, "diffuse open"]] = []
        rows = effects / lengths
        sizes = np.linalg.norm(rows, axis=2, keepdims=True)
        rows, separation = rows / np.where(sizes > 0, sizes, 1), process.separation()
        basis, mixture = np.eye(count), np.random.default_rng(0).normal(size=count)
        # The observations whose signals are open, and a way to infinity that suits them all.
        waiting, way = np.zeros_like(seen), np.zeros(count)
        for t, state_effects in enumerate(process.state_effects()):
            if t == 0:
                self._is_diffuse = state_effects.any(axis=1)
            if not basis.size:
                break
            self.unpredictable[t] = bears(rows[t], basis)
            waiting[t], before = self.unpredictable[t] & seen[t], basis.shape[1]
            if not (separation[t] * (rows[t] @ way) > 0.5)[waiting[t]].all():
                basis, way = _still_open(rows[waiting], separation[waiting], basis)
            if basis.shape[1] < before:
                self.closes[t], was_waiting = True, waiting.copy()
                waiting[was_waiting] = bears(rows[was_waiting], basis)
                self.bounded_from[was_waiting & ~waiting] = t
            self._bases.append(basis)
            move = state_effects @ (basis @ (basis.T @ mixture) / lengths)
            self.directions[t] = move / (np.abs(move).max() or 1)
        self.bounded_from[waiting] = len(seen)

    def pinned(self, time: int) -> Bool[np.ndarray, " m"]:
        """States whose flat prior any proper one can replace, so that the rest are identified."""
        pinned = np.zeros_like(self._is_diffuse)
        if time < len(self._bases) and (basis := self._bases[time]).size:
            order = import_module("scipy.linalg").qr(basis.T, pivoting=True)[2]
            pinned[np.flatnonzero(self._is_diffuse)[order[: basis.shape[1]]]] = True
        return pinned


def bears(
    rows: Float[np.ndarray, "n diffuse"], basis: Float[np.ndarray, "diffuse open"]
) -> Bool[np.ndarray, " n"]:
    return np.linalg.norm(rows @ basis, axis=1) > _BEARS


def _still_open(
    rows: Float[np.ndarray, "n diffuse"],
    separation: Float[np.ndarray, " n"],
    basis: Float[np.ndarray, "diffuse open"],
) -> tuple[Float[np.ndarray, "diffuse fewer"], Float[np.ndarray, " diffuse"]]:
    """What these observations leave of the open directions, and a way along those.

    The way takes every signal that is still open at least one unit to its observation's side. A
    linear program moves as many as it can, and the others bound their directions between them.
    """
    if (separation == 0).any():
        basis = basis @ null_space(rows[separation == 0] @ basis)
    is_open = (separation != 0) & bears(rows, basis)
    if not is_open.any():
        return basis, np.zeros(len(basis))
    gains = separation[is_open, None] * rows[is_open] @ basis
    (count, size), sparse = gains.shape, import_module("scipy.sparse")
    best = import_module("scipy.optimize").linprog(
        np.append(np.zeros(size), -np.ones(count)),
        sparse.hstack([sparse.csr_array(-gains), sparse.eye(count)]),
        np.zeros(count),
        bounds=[(None, None)] * size + [(0, 1)] * count,
    )
    if not best.success:
        raise ValueError(
            f"It could not be decided when the data bound the diffuse states ({best.message}). "
            "Give them an initial variance."
        )
    way, is_held = basis @ best.x[:size], best.x[size:] < 0.5
    return basis @ null_space(gains[is_held]) if is_held.any() else basis, way
