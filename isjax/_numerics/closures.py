"""A function as a pytree whose leaves are all the numbers that it closes over.

Two closures that differ only in their numbers then share one compilation, and can be stacked.
"""

from collections.abc import Callable, Iterator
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
        jaxpr, arrays, scalars = traced.jaxpr, list(traced.consts), []
        of_arrays, of_scalars = list(jaxpr.constvars), []

        def lifted(atom: Any) -> Any:
            # From jax 0.12 on, arrays are literals too.
            if _is_array(atom):
                arrays.append(atom.val if isinstance(atom.val, jax.Array) else np.array(atom.val))
                of_arrays.append(core.Var(atom.aval))
                return of_arrays[-1]
            if _is_literal(atom) and atom.aval.dtype == like.dtype:
                scalars.append(float(atom.val))
                of_scalars.append(core.Var(atom.aval))
                return of_scalars[-1]
            return atom

        equations = [each.replace(invars=[*map(lifted, each.invars)]) for each in jaxpr.eqns]
        outvars = [*map(lifted, jaxpr.outvars)]
        invars = [*of_arrays, *of_scalars, *jaxpr.invars]
        about = jaxpr.debug_info.with_unknown_names()
        jaxpr = core.Jaxpr([], invars, outvars, equations, jaxpr.effects, about)
        # The text does not show the arrays that an inner jitted function closes over.
        text = f"{jaxpr}{[np.asarray(array).tobytes() for array in _hidden_arrays(jaxpr)]}"
        steps = _Steps(text, jax.tree.structure(shapes), jaxpr)
        return cls(arrays, np.array(scalars, like.dtype), steps)

    def __call__(self, value: Array) -> PyTree:
        function = core.jaxpr_as_fun(core.ClosedJaxpr(self.steps.jaxpr, []))
        return jax.tree.unflatten(self.steps.results, function(*self.arrays, *self.scalars, value))


def _hidden_arrays(jaxpr: Any) -> Iterator[Any]:
    atoms = [*(atom for each in jaxpr.eqns for atom in each.invars), *jaxpr.outvars]
    yield from (atom.val for atom in atoms if _is_array(atom))
    for inner in jax.tree.leaves([each.params for each in jaxpr.eqns]):
        yield from getattr(inner, "consts", ())
    for inner in core.subjaxprs(jaxpr):
        yield from _hidden_arrays(inner)


def _is_array(atom: Any) -> bool:
    return _is_literal(atom) and atom.aval.shape != ()


def _is_literal(atom: Any) -> bool:
    return isinstance(atom, core.Literal)
