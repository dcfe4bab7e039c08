"""The bundled families, by name. The command's help reads this, so it loads no JAX or SciPy."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from isjax._messages import shown

if TYPE_CHECKING:
    from isjax.families.base import Family

# Each is a module of this folder, whose `FAMILY` has the same name.
NAMES = (
    "gaussian",
    "t",
    "poisson",
    "negative_binomial",
    "bernoulli",
    "binomial",
    "gamma",
    "exponential",
    "weibull",
    "beta",
    "lognormal",
    "beta_binomial",
    "linear_negative_binomial",
    "truncated_poisson",
    "truncated_negative_binomial",
    "ordinal",
)


def named_family(value: Any) -> "Family":
    name = str(value).strip().lower().replace(" ", "_").replace("-", "_")
    if name not in _by_name():
        names = f"one of {', '.join(NAMES)}" if isinstance(value, str) else 'a name like "poisson"'
        raise ValueError(f"family must be {names}, or a log density; got {shown(value)}.")
    return _by_name()[name]


@cache
def _by_name() -> dict[str, "Family"]:
    families = [import_module(f"isjax.families.{name}").FAMILY for name in NAMES]
    return {name: family for family in families for name in (family.name, *family.aliases)}
