"""Which method estimates a model's likelihood. `loglik`, `fit` and `sample` all ask here."""

from typing import Any

from isjax._messages import shown
from isjax.latent.protocol import Structure
from isjax.methods.base import Method
from isjax.methods.hermite import MOST_DIMENSIONS, Hermite
from isjax.methods.laplace import Kalman, Laplace
from isjax.models.base import Model

NO_NORMAL_SHOCKS = "Quadrature needs normal state shocks, so draws took its place."
NOT_ACCURATE = "Quadrature did not reach an accurate value here, so draws took its place."


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            f"model must come from isjax.models, such as models.sv(y); got {type(model).__name__}."
        )


def method_for(model: Model, given: Any, is_smooth: bool = False) -> Method:
    """The given method as it runs on this model, or else the unbiased one that suits it."""
    if isinstance(given, type) and issubclass(given, Method):
        raise TypeError(f"method must be a method, not its class: write isjax.{given.__name__}().")
    if given is not None and not isinstance(given, Method):
        raise TypeError(
            f"method must be a method, such as isjax.NAIS(draws=100); got {shown(given)}."
        )
    if model.is_exact:
        return Kalman() if model.structure in Kalman.serves else Laplace()
    return (given or model.default_method(is_smooth)).on(model.structure)


def smooth_method(model: Model, given: Any, who: str = "This sampler") -> Method:
    if not (method := method_for(model, given, True)).is_smooth:
        raise ValueError(
            f"{who} needs a likelihood that is smooth in the parameters, and resampling makes it "
            "jump. Leave the method out, or use Hermite, QuadratureEIS, NAIS, MEIS, EIS or SPDK."
        )
    return method


def quadrature_for(model: Model, given: Any, most: int = MOST_DIMENSIONS) -> Hermite | None:
    """The `Hermite` to try first: the given one, or the default up to `most` dimensions."""
    size = model.quadrature_size
    if isinstance(given, Hermite) and not model.is_exact:
        return None if size is None and given.nodes is None else given
    is_served = given is None and not model.is_exact and size is not None and size <= most
    return Hermite() if is_served else None


def fallback_note(model: Model, given: Any, tried: Hermite | None) -> str | None:
    """What to say of a result with draws, after `quadrature_for` returned `tried`."""
    if tried:
        return NOT_ACCURATE
    return NO_NORMAL_SHOCKS if isinstance(given, Hermite) and not model.is_exact else None


def with_draws(given: Method | None) -> Method | None:
    """The given method, unless it takes no draws."""
    return None if isinstance(given, Hermite) else given


def has_units(model: Model) -> bool:
    """Whether its units are small, and can be dealt into other chunks."""
    return model.structure in (Structure.EFFECTS, Structure.PATHS)


def is_panel(model: Model) -> bool:
    """Its likelihood is a product, though perhaps of only one connected component."""
    return has_units(model) or model.structure == Structure.GROUPS
