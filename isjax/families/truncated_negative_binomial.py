"""Negative binomial counts, given that they are not zero."""

from isjax.families.negative_binomial import NegativeBinomial
from isjax.families.truncated import Truncated

FAMILY = Truncated(NegativeBinomial())
