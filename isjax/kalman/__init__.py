"""The Kalman filter, smoother and simulation smoother, with an exact diffuse start."""

from isjax.kalman.filtering import Filtered, filter, loglik
from isjax.kalman.model import Model
from isjax.kalman.smoothing import Draws, Smoothed, simulation_smoother, smooth

__all__ = [
    "Draws",
    "Filtered",
    "Model",
    "Smoothed",
    "filter",
    "loglik",
    "simulation_smoother",
    "smooth",
]
