"""The bundled models. Each holds its data and is a pytree."""

from isjax.models.volatility import sv

__all__ = ["sv"]
