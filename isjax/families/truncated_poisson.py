"""Poisson counts, given that they are not zero."""

from isjax.families.poisson import Poisson
from isjax.families.truncated import Truncated

FAMILY = Truncated(Poisson())
