"""A model's likelihood by kept programs, with NumPy in and out. `fit` and `sample` run on this.

The steps of a method are separate programs. They compile side by side, methods share the first
two, and a proposal can start from that of nearby parameters.
"""

from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from isjax._numerics.hermite import Rule
from isjax._numerics.programs import Executable, Program
from isjax._numerics.seeds import Seeds, Use
from isjax._numerics.threads import in_float64, parallel_map
from isjax._numerics.weights import pooled
from isjax.latent.protocol import Draws, Proposal, Sampling
from isjax.methods.base import Method, Weighed
from isjax.methods.hermite import total_error
from isjax.models.base import Model
from isjax.models.compact import Inputs
from isjax.status import Status

Entries = Float[np.ndarray, " entries"]
# What decides one run: its random numbers, its nodes, or nothing if it is exact.
Source = Seeds | Rule | None


class Scores(NamedTuple):
    """The results of several runs."""

    values: Float[np.ndarray, "runs units"]
    gradients: Float[np.ndarray, "runs units entries"]
    # The gravest of any.
    status: Status


class CompiledLikelihood:
    def __init__(self, model: Model, method: Method, seed: int) -> None:
        self.model, self.method, self.seed = model, method, np.int64(seed)
        self.compact = model.compact()

    @property
    def parts(self) -> range:
        return range(len(self.compact.parts))

    @in_float64
    def prepare(self, entries: Entries, source: Source, pool: Executor) -> None:
        """Make ready for `scores`. Tracing holds Python's lock, but compiling runs beside it."""
        # Padding changes no result without draws, so a larger program that is kept will do.
        if not self.method.draws and not self._first_program(entries, source).is_ready:
            usual, self.compact = self.compact, self.model.compact(1)
            if not self._first_program(entries, source).is_ready:
                self.compact = usual
        inputs, found, steps = self.compact.inputs(0, entries), _no_proposal(), []
        if (proposer := self.method.proposer) is not None:
            start = _start.executable(inputs)
            found = start.results()
            steps = [start, _search.executable(inputs, found, proposer, self.seed, 0.0)]
        # The largest goes first, so that the others can be traced while it compiles.
        steps.insert(0, _scores.executable(inputs, found, *self._run(0, source)))
        pending = []
        for step in steps:
            step.results()
            pending.append(pool.submit(step.prepare))
        for future in pending:
            future.result()

    def proposals(self, entries: Entries, near: list[Proposal] | None = None) -> list[Proposal]:
        """One for each part. It starts from that of nearby parameters, or else afresh."""
        if (proposer := self.method.proposer) is None:
            return [_no_proposal() for _ in self.parts]

        def of_part(number: int) -> Proposal:
            inputs = self.compact.inputs(number, entries)
            options = proposer, self.seed, self.method.tolerance
            if near is not None and near[number].status == Status.OK:
                found = _search(inputs, near[number], *options)
                if found.status == Status.OK:
                    return found
            return _search(inputs, _start(inputs), *options)

        return parallel_map(of_part, self.parts)

    def scores(self, entries: Entries, proposals: list[Proposal], sources: list[Source]) -> Scores:
        def of_part(source: Source, number: int) -> tuple[Any, ...]:
            inputs = self.compact.inputs(number, entries)
            values, status, slopes = _scores(inputs, proposals[number], *self._run(number, source))
            return values, self.compact.scores(number, *slopes), np.full(len(values), status)

        values, gradients, statuses = self._each(of_part, sources)
        if (weights := self.model.unit_weights) is not None:
            # A weight multiplies the log of the mean of all the runs, so they move together.
            value, gradient = pooled(values, gradients, self.method.corrects_bias)
            values = values + (weights - 1) * value
            gradients = gradients + (weights - 1)[:, None] * gradient
        return Scores(values, gradients, Status(int(statuses.max())))

    def weighed(
        self, entries: Entries, proposals: list[Proposal], sources: list[Source]
    ) -> Weighed:
        """Without gradients or the units' weights. Every field has the axes of runs and units."""

        def of_part(source: Source, number: int) -> Weighed:
            inputs = self.compact.inputs(number, entries)
            result = _weighed(inputs, proposals[number], *self._run(number, source))
            return result._replace(status=np.full(len(result.loglik), result.status))

        return self._each(of_part, sources)

    def numerical_error(self, entries: Entries, proposals: list[Proposal]) -> float:
        """Of the quadrature within the weights of a method with draws."""

        def of_part(source: Source, number: int) -> np.ndarray:
            inputs = self.compact.inputs(number, entries)
            return _numerical_errors(inputs, proposals[number], *self._run(number, source))

        return float(total_error(self._each(of_part, [None])[0]))

    def draws(self, entries: Entries, number: int, sources: list[Seeds]) -> Draws:
        """Those of one part, with the runs side by side."""
        inputs = self.compact.inputs(number, entries)
        options = self.method.proposer, self.seed, self.method.tolerance
        found = _search(inputs, _start(inputs), *options)
        runs = parallel_map(lambda seeds: _draws(inputs, found, *self._run(number, seeds)), sources)
        return jax.tree.map(lambda *columns: np.concatenate(columns, axis=-1), *runs)

    def _each(self, of_part: Any, sources: list[Source]) -> Any:
        count = len(self.parts)
        results = parallel_map(
            lambda i: of_part(sources[i // count], i % count), range(count * len(sources))
        )
        runs = [self.compact.by_unit(results[i : i + count]) for i in range(0, len(results), count)]
        return jax.tree.map(lambda *rows: np.array(rows), *runs)

    def _run(self, number: int, source: Source) -> tuple[Method, np.int64, Source]:
        if isinstance(source, Seeds):
            source = Seeds._make(map(np.int64, source._replace(part=number)))
        return self.method, self.seed, source

    def _first_program(self, entries: Entries, source: Source) -> Executable:
        inputs = self.compact.inputs(0, entries)
        if self.method.proposer is None:
            return _scores.executable(inputs, _no_proposal(), *self._run(0, source))
        return _start.executable(inputs)


def status_of(proposals: list[Proposal]) -> Status:
    return Status(max(int(proposal.status) for proposal in proposals))


def _no_proposal() -> Proposal:
    return Proposal(None, np.int64(Status.OK))  # type: ignore[arg-type]


@Program
def _start(inputs: Inputs) -> Proposal:
    return inputs.latent().start()


@Program
def _search(
    inputs: Inputs, start: Proposal, proposer: Sampling, seed: Array, tolerance: Array
) -> Proposal:
    return inputs.latent().search(proposer, Use.PROPOSAL.key(seed), start, tolerance)


def _ready(inputs: Inputs, found: Proposal, method: Method, seed: Array, source: Source) -> tuple:
    """The latent vector, its proposal and its noise."""
    latent = inputs.latent()
    proposal = method.propose(latent, Use.PROPOSAL.key(seed), found)
    if not isinstance(source, Seeds):
        return latent, proposal, source
    key = jax.random.fold_in(source.key(), source.part)
    return latent, proposal, method.noise(latent, key, source.block)


@Program
def _weighed(inputs: Inputs, found: Proposal, method: Method, *run: Any) -> Weighed:
    """Without the shape of the weights' tail, whose sort would take a quarter of the time."""
    weighed = method.weigh(*_ready(inputs, found, method, *run))
    return weighed._replace(pareto_k=jnp.full_like(weighed.pareto_k, jnp.nan))


@Program
def _numerical_errors(inputs: Inputs, found: Proposal, method: Method, *run: Any) -> Any:
    return method.numerical_errors(*_ready(inputs, found, method, *run)[:2])


@Program
def _draws(inputs: Inputs, found: Proposal, method: Any, *run: Any) -> Draws:
    latent, proposal, noise = _ready(inputs, found, method, *run)
    return latent.effect_draws(method, proposal, noise)


@Program
def _scores(inputs: Inputs, *others: Any) -> tuple[Array, Int[Array, ""], tuple[Array, Array]]:
    """Each slot's value, the status, and the gradient in each slot's entries and in the shifts."""

    def total(entries: Array, shifts: Array) -> tuple[Array, Weighed]:
        weighed = _weighed.function(Inputs(inputs.part, entries, shifts), *others)
        return weighed.loglik.sum(), weighed

    copies = jnp.broadcast_to(inputs.entries, (*inputs.part.slot_shape, inputs.entries.size))
    slopes, weighed = jax.grad(total, (0, 1), has_aux=True)(copies, inputs.shifts)
    return weighed.loglik, weighed.status, slopes
