"""The bundled models. Each holds its data and is a pytree."""

from isjax.models.bivariate import bivariate_sv
from isjax.models.observations.own_family import family
from isjax.models.own.nonlinear import nonlinear
from isjax.models.panel.glmm import glmm
from isjax.models.panel.mixed_logit import mixed_logit
from isjax.models.series.state_space import state_space
from isjax.models.series.structural import structural
from isjax.models.volatility import sv

__all__ = [
    "bivariate_sv",
    "family",
    "glmm",
    "mixed_logit",
    "nonlinear",
    "state_space",
    "structural",
    "sv",
]
