"""The restricted likelihood (REML) of a Gaussian model: its coefficients are integrated out.

The log-likelihood is a quadratic in them. So differences of its gradient give their information H
exactly. By Fisher's identity, the gradient of log L - log det(H) / 2 is the mean of that of log L
over N(coefficients, H^-1), which the corners of a simplex give exactly too. The maximum over all
the parameters is the REML estimate, with the generalised least squares coefficients.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import helmert, solve_triangular

from isjax._numerics.threads import parallel_map
from isjax.latent.protocol import Proposal
from isjax.likelihood.compiled import CompiledLikelihood, Entries, Scores, Source
from isjax.methods.laplace import Laplace
from isjax.models.base import Model
from isjax.status import Status


class RestrictedLikelihood(CompiledLikelihood):
    def __init__(self, model: Model, integrated: Sequence[str]) -> None:
        super().__init__(model, Laplace(), 0)
        labels, scales = [label for p in model.parameters for label in p.labels], model.scales()
        self._places = [labels.index(label) for label in integrated]
        self._steps = np.array([scales[label] for label in integrated])

    def scores(self, entries: Entries, proposals: list[Proposal], sources: list[Source]) -> Scores:
        count = len(self._places)
        here, *moved = self._moved(entries, proposals, np.diag(self._steps, -1)[:, :-1])
        slopes = np.array([run.gradients[0][:, self._places].sum(axis=0) for run in (here, *moved)])
        information = (slopes[0] - slopes[1:]) / self._steps[:, None]
        try:
            root = np.linalg.cholesky((information + information.T) / 2)
        except np.linalg.LinAlgError:
            return here._replace(status=here.status or Status.NOT_FINITE)
        corners = math.sqrt(count + 1) * helmert(count + 1)
        moves = solve_triangular(root.T, corners, check_finite=False).T
        gradients = np.mean(
            [run.gradients for run in self._moved(entries, proposals, moves)], axis=0
        )
        constant = count * math.log(2 * math.pi) / 2 - np.log(np.diag(root)).sum()
        return Scores(here.values + constant / here.values.size, gradients, here.status)

    def _moved(self, entries: Entries, near: list[Proposal], moves: np.ndarray) -> list[Scores]:
        def at(move: np.ndarray) -> Scores:
            moved = entries.copy()
            moved[self._places] += move
            return CompiledLikelihood.scores(self, moved, self.proposals(moved, near), [None])

        return parallel_map(at, moves)
