"""A cell whose log density counts several times, or in part."""

from typing import NamedTuple

from isjax.families.base import Cell, Values, least_curvature


class WeightedCell(NamedTuple):
    base: Cell
    # Above zero.
    weight: Values

    @property
    def peak(self) -> Values:
        return self.base.peak

    def log_density(self, signal: Values) -> Values:
        return self.weight * self.base.log_density(signal)

    def least_curvature(self, signal: Values) -> Values:
        return self.weight * least_curvature(self.base, signal)
