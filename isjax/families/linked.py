"""A family of probabilities under the probit or the complementary log-log link."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from isjax.families.base import Cell, Derived, HostParams, Values
from isjax.families.links import Logit
from isjax.parameters.declaration import Params


class LinkedCell(NamedTuple):
    # The base's, on the link's scale.
    peak: Values
    # Its signal is the log odds.
    base: Cell
    link: Logit

    def log_density(self, signal: Values) -> Values:
        return self.base.log_density(self.link.log_odds(signal))


@dataclass(frozen=True)
class Linked(Derived):
    """The base has the logit link."""

    scale: Logit

    def changes(self) -> dict[str, Any]:
        return {"link": self.scale}

    @property
    def title(self) -> str:
        return f"{self.base.title}, {self.scale.name} link"

    def cell(self, y: Values, trials: Values, params: Params) -> LinkedCell:
        cell = self.base.cell(y, trials, params)
        return LinkedCell(self.scale.from_log_odds(cell.peak), cell, self.scale)

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        return self.base.distribution(self.scale.host_log_odds(signal), trials, params)

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return self.base.mean(self.scale.host_log_odds(signal), trials, params)

    def rough_signal(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return self.scale.quantile(scipy.special.expit(self.base.rough_signal(y, trials)))
