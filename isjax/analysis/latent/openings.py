"""Which combinations of the diffuse states the data so far leave open."""

from importlib import import_module

import numpy as np
from jaxtyping import Bool, Float

from isjax.models.columns import null_space, unit_columns
from isjax.models.process import Process

# An observation closes a direction if more than this share of its effects lies along it.
_CLOSES = 1e-7


class Openings:
    """`closes[t]` says that period t is the first to bear on some combination.

    `unpredictable` marks the signals that depend on one which was open before their period.
    `directions[t]` is a move of period t's states along all that stay open after it.
    """

    def __init__(self, process: Process, seen: Bool[np.ndarray, "time series"]) -> None:
        effects = np.nan_to_num(process.signal_effects())
        count = effects.shape[2]
        _, lengths = unit_columns(effects[seen])
        self.closes, self.unpredictable = np.zeros(len(seen), bool), np.zeros_like(seen)
        self.directions = np.zeros((len(seen), len(process.state_names)))
        self._bases: list[Float[np.ndarray, "diffuse open"]] = []
        basis, mixture = np.eye(count), np.random.default_rng(0).normal(size=count)
        for t, state_effects in enumerate(process.state_effects()):
            if t == 0:
                self._is_diffuse = state_effects.any(axis=1)
            if not basis.size:
                break
            rows = effects[t] / lengths
            along = np.linalg.norm(rows @ basis, axis=1)
            self.unpredictable[t] = along > _CLOSES * np.linalg.norm(rows, axis=1)
            if (new := self.unpredictable[t] & seen[t]).any():
                self.closes[t], basis = True, basis @ null_space(rows[new] @ basis)
            self._bases.append(basis)
            move = state_effects @ (basis @ (basis.T @ mixture) / lengths)
            self.directions[t] = move / (np.abs(move).max() or 1)

    def pinned(self, time: int) -> Bool[np.ndarray, " m"]:
        """States whose flat prior any proper one can replace, so that the rest are identified."""
        pinned = np.zeros_like(self._is_diffuse)
        if time < len(self._bases) and (basis := self._bases[time]).size:
            order = import_module("scipy.linalg").qr(basis.T, pivoting=True)[2]
            pinned[np.flatnonzero(self._is_diffuse)[order[: basis.shape[1]]]] = True
        return pinned
