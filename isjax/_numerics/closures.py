"""A function as a pytree whose leaves are all the numbers that it closes over.

Two closures that differ only in their numbers then share one compilation, and can be stacked.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jaxtyping import Array, Float, PyTree


@dataclass(frozen=True)
class _Steps:
    """Equal texts mean equal operations."""

    text: str
    results: Any
    jaxpr: Any = field(compare=False, repr=False)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Closure:
    """A function of one array."""

    arrays: list[Array]
    scalars: Float[Array | np.ndarray, " n"]
    steps: _Steps = field(metadata={"static": True})

    @classmethod
    def of(cls, function: Callable[[Array], PyTree], like: jax.ShapeDtypeStruct) -> "Closure":
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(like)
        variables, scalars = [], []

        def lifted(atom: Any) -> Any:
            if not _is_number(atom, like.dtype):
                return atom
            scalars.append(float(atom.val))
            variables.append(core.Var(atom.aval))
            return variables[-1]

        jaxpr = traced.jaxpr
        equations = [each.replace(invars=[*map(lifted, each.invars)]) for each in jaxpr.eqns]
        outvars = [*map(lifted, jaxpr.outvars)]
        invars = [*jaxpr.constvars, *variables, *jaxpr.invars]
        about = jaxpr.debug_info.with_unknown_names()
        jaxpr = core.Jaxpr([], invars, outvars, equations, jaxpr.effects, about)
        # The text does not show the arrays that an inner jitted function closes over.
        text = f"{jaxpr}{id(jaxpr) if _hides_arrays(jaxpr) else ''}"
        steps = _Steps(text, jax.tree.structure(shapes), jaxpr)
        return cls(list(traced.consts), np.array(scalars, like.dtype), steps)

    def __call__(self, value: Array) -> PyTree:
        function = core.jaxpr_as_fun(core.ClosedJaxpr(self.steps.jaxpr, []))
        return jax.tree.unflatten(self.steps.results, function(*self.arrays, *self.scalars, value))


def _hides_arrays(jaxpr: Any) -> bool:
    inner = jax.tree.leaves([each.params for each in jaxpr.eqns])
    return any(len(getattr(each, "consts", ())) for each in inner) or any(
        map(_hides_arrays, core.subjaxprs(jaxpr))
    )


def _is_number(atom: Any, dtype: Any) -> bool:
    aval = atom.aval
    return isinstance(atom, core.Literal) and (aval.shape, aval.dtype) == ((), dtype)
