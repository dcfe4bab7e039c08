"""Checks of the methods' arguments."""

import math
from numbers import Integral, Real
from typing import Any

from isjax._messages import shown

LARGEST_COUNT = 10_000_000


def require_moment(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 1 < float(value) < math.inf:
        raise ValueError(f"{name} must be a number above 1, such as 2; got {shown(value)}.")


def require_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {shown(value)}.")
    if int(value) > LARGEST_COUNT:
        raise ValueError(f"{name} must be at most {LARGEST_COUNT:,}; got {int(value):,}.")


def require_pairs(name: str, value: Any) -> None:
    require_count(name, value, 2)
    if value % 2:
        raise ValueError(f"{name} counts antithetic partners, so it must be even; got {value}.")


def require_threshold(value: Any) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"threshold must be between 0 and 1; got {shown(value)}.")


def require_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False; got {shown(value)}.")
