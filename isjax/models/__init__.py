"""The bundled models. Each holds its data and is a pytree."""

from isjax.models.series.own_family import family
from isjax.models.series.state_space import state_space
from isjax.models.series.structural import structural
from isjax.models.volatility import sv

__all__ = ["family", "state_space", "structural", "sv"]
