"""New views of NumPy arrays that outlive a call.

JAX remembers an array's conversion by its identity, whatever the precision. An array that was once
traced in float32 then breaks a trace in float64, and the reverse. A view has a new identity.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

_Arguments = ParamSpec("_Arguments")
_Tree = TypeVar("_Tree")


def viewed(tree: _Tree) -> _Tree:
    return jax.tree.map(lambda leaf: leaf.view() if type(leaf) is np.ndarray else leaf, tree)


def cached_tables(function: Callable[_Arguments, _Tree]) -> Callable[_Arguments, _Tree]:
    """`functools.cache`, for arrays that traced code reads."""
    cached: Any = cache(function)
    return wraps(function)(lambda *arguments, **named: viewed(cached(*arguments, **named)))
