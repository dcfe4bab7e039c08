"""The prior of all the free parameters together."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from isjax._messages import shown
from isjax._numerics.batches import in_blocks
from isjax._numerics.programs import Program, Static, compiled
from isjax._numerics.small import library_of
from isjax.models.base import Model
from isjax.models.priors.defaults import default_laws
from isjax.models.priors.laws import Law, law_of
from isjax.models.priors.papers import paper_laws
from isjax.models.standardisation import Standardised
from isjax.parameters.declaration import Parameter, Params, with_aliases, without_aliases

# Where a prior reaches beyond the admissible values, this many draws find the share within them.
MASS_DRAWS = 2**17


class Prior(NamedTuple):
    """It takes one set of parameters in JAX, or many in NumPy with the draws on a last axis."""

    log_density: Callable[[Params], Any]
    # In words, by parameter or by entry.
    texts: dict[str, str]
    # The range of each entry.
    bounds: dict[str, tuple[float, float]]
    # Where each entry's default is weak.
    bulks: dict[str, tuple[float, float]]
    # That of the log of the normalising constant.
    error: float = 0.0


class _Term(NamedTuple):
    """A law for some entries of a parameter."""

    parameter: Parameter
    places: list[int]
    # Which of those entries it governs.
    is_free: np.ndarray
    law: Law

    def log_density(self, params: Params) -> Any:
        law, value = self.law, params[self.parameter.name]
        library = library_of(value)
        values = (value if self.parameter.shape else value[None])[np.array(self.places)].T
        is_inside = (values >= law.lower) & (values <= law.upper) | ~self.is_free
        if not self.is_free.all():
            # A fixed entry may be outside the law's range.
            values = library.where(self.is_free, values, self._typical())
        terms = law.log_density(values)
        if terms.ndim == values.ndim:
            terms = library.where(self.is_free, terms, 0).sum(axis=-1)
        return library.where(is_inside.all(axis=-1), terms, -np.inf)

    @property
    def is_within_range(self) -> bool:
        p, law = self.parameter, self.law
        return bool(np.all((law.lower >= p.lower) & (law.upper <= p.upper)))

    def _typical(self) -> Float[np.ndarray, " entries"]:
        lower, upper = self.law.lower, self.law.upper
        margin = np.minimum((upper - lower) / 2, 1)
        return np.clip(np.zeros(len(self.places)), lower + margin, upper - margin)


def standardised_for(model: Model, given: Any, fixed: dict[str, float]) -> Standardised:
    """The form that the default priors are for. Entries with a given prior keep their meaning."""
    given = without_aliases(model.parameters, given, "priors")
    named = [
        label
        for p in model.parameters
        for label in p.labels
        if given is not None and (not isinstance(given, Mapping) or {label, p.name} & set(given))
    ]
    return model.standardised({*fixed, *named})


def texts_for(standard: Standardised, prior: Prior) -> dict[str, str]:
    whole = {p.name for p in standard.model.parameters if not standard.changed.isdisjoint(p.labels)}
    owners = whole | standard.changed
    return {
        key: text + ", on centred, uncorrelated regressors" * (key in owners)
        for key, text in prior.texts.items()
    }


def prior_of(model: Model, given: Any, fixed: dict[str, float]) -> Prior:
    if callable(given):
        return Prior(_checked_function(given), {"all": "your joint log prior"}, {}, {})
    if isinstance(given, str) and given == "paper":
        laws = paper_laws(model, fixed)
    elif given is None or isinstance(given, Mapping):
        laws = _given_laws(model.parameters, given or {}, fixed)
    else:
        raise TypeError(
            'priors must be a dict of NumPyro distributions, a function of the params, or "paper"; '
            f"got {shown(given)}."
        )
    taken = [label for p in model.parameters for label in p.labels if {label, p.name} & set(laws)]
    laws |= default_laws(model, [*taken, *fixed])
    terms: list[_Term] = []
    bounds: dict[str, tuple[float, float]] = {}
    texts, bulks, log_mass, variance = {}, dict(bounds), 0.0, 0.0
    for p in model.parameters:
        of_parameter = []
        for key in (key for key in dict.fromkeys([p.name, *p.labels]) if key in laws):
            places = [i for i, label in enumerate(p.labels) if key in (p.name, label)]
            labels, law = [p.labels[i] for i in places], laws[key]
            if (is_free := ~np.isin(labels, list(fixed))).any():
                of_parameter.append(_Term(p, places, is_free, law))
                texts[key] = law.text
                ends = (
                    np.broadcast_to(end, len(places)).tolist() for end in (law.lower, law.upper)
                )
                bounds |= dict(zip(labels, zip(*ends, strict=True), strict=True))
                bulks |= dict.fromkeys(labels, law.bulk)
        mass, error = _admitted_mass(p, of_parameter, fixed)
        if mass < 1 - 1e-9:
            texts |= {k: f"{texts[k]}, where admissible" for k in {p.name, *p.labels} & set(texts)}
        terms += of_parameter
        log_mass, variance = log_mass + math.log(mass), variance + error**2

    def log_density(params: Params) -> Any:
        return sum((term.log_density(params) for term in terms), -log_mass)

    return Prior(log_density, texts, bounds, bulks, math.sqrt(variance))


def in_one_numbering(prior: Prior, model: Model, given: Any, fixed: dict[str, float]) -> Prior:
    """The prior where latent classes have one order, unless it tells them apart by itself."""
    if model.class_count == 1 or not model.has_known_data or callable(given):
        return prior
    if isinstance(given, Mapping):
        names = {p.name for p in model.parameters}
        if any(k not in names or law.batch_shape or law.event_shape for k, law in given.items()):
            return prior
    if (numbering := model.numbering(fixed)) is None:
        return prior

    def log_density(params: Params) -> Any:
        value = prior.log_density(params) + numbering.log_count
        return library_of(params).where(numbering.holds(params), value, -np.inf)

    texts = prior.texts | {"classes": "numbered as at the maximum of the likelihood"}
    return prior._replace(log_density=log_density, texts=texts)


def _given_laws(
    parameters: tuple[Parameter, ...], given: Mapping[str, Any], fixed: dict[str, float]
) -> dict[str, Law]:
    owners = {key: p for p in parameters for key in (p.name, *p.labels)}
    laws = {}
    for key, distribution in without_aliases(parameters, given, "priors").items():
        if key not in owners:
            known = with_aliases(parameters, ", ".join(owners))
            raise ValueError(f"priors names {key!r}, but this model has {known}.")
        p = owners[key]
        if key != p.name and p.name in given:
            raise ValueError(f"priors gives {key} twice: also as part of {p.name}.")
        labels = p.labels if key == p.name else [key]
        laws[key] = law_of(distribution, key, len(labels))
        held = [label for label in labels if label in fixed]
        if held and (distribution.event_shape or held == labels):
            raise ValueError(f"{held[0]} is fixed, and has a prior too. Give one or the other.")
    return laws


def _admitted_mass(
    p: Parameter, terms: list[_Term], fixed: dict[str, float]
) -> tuple[float, float]:
    """The prior's probability of the values that the model admits, and the error of its log."""
    is_box = len(p.labels) == 1 or not (p.is_ordered or p.region)
    is_within = all(term.is_within_range for term in terms)
    if all(term.law.pytree is None for term in terms) or (is_box and is_within):
        return 1.0, 0.0
    mass, variance = math.prod(map(_mass_in_range, terms)) if is_box else math.nan, 0.0
    if math.isnan(mass) and (mass := _share_admitted(p, terms, fixed)):
        variance = (1 - mass) / (mass * MASS_DRAWS)
    if not mass > 0:
        raise ValueError(f"The prior of {p.name} has no mass on the values that the model admits.")
    return mass, math.sqrt(variance)


def _mass_in_range(term: _Term) -> float:
    """NaN if the law has no distribution function."""
    p, law = term.parameter, term.law
    ends = [
        np.clip(np.full(len(term.places), 1.0 * x), law.lower, law.upper)
        for x in (p.lower, p.upper)
    ]
    try:
        below, above = (_cdf(law.pytree, end) for end in ends)
    except NotImplementedError:
        return math.nan
    below = np.where(ends[0] == law.lower, 0, below)
    above = np.where(ends[1] == law.upper, 1, above)
    return float(np.prod(np.maximum(above - below, 0)[term.is_free]))


def _share_admitted(p: Parameter, terms: list[_Term], fixed: dict[str, float]) -> float:
    values = np.tile([fixed.get(label, np.nan) for label in p.labels], (MASS_DRAWS, 1))
    for number, term in enumerate(terms):
        draws = _draws(term.law.pytree, number, Static(len(term.places)))
        values[:, np.array(term.places)[term.is_free]] = draws[:, term.is_free]
    return float(p.identifies(values.T).mean())


@Program
def _cdf(pytree: Any, values: Float[Array, " entries"]) -> Float[Array, " entries"]:
    with jax.numpy_rank_promotion("allow"):
        return pytree.built().cdf(values)


@Program
def _draws(pytree: Any, seed: Array, size: Static[int]) -> Float[Array, "draws entries"]:
    with jax.numpy_rank_promotion("allow"):
        law = pytree.built()
        shape = (MASS_DRAWS, size.value)[: 2 - len(law.shape())]
        return law.sample(jax.random.key(seed), shape).reshape(MASS_DRAWS, -1)


def _checked_function(function: Callable[[Params], Any]) -> Callable[[Params], Any]:
    def of_one(params: Params) -> Float[Array, ""]:
        try:
            value = jnp.asarray(function(params), float)
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "A joint log prior must be written with jax.numpy, and jnp.where in place of if."
            ) from error
        if value.size != 1:
            raise ValueError(f"A joint log prior must return one number; got shape {value.shape}.")
        return value.reshape(())

    of_draws = compiled(jax.vmap(of_one))

    def log_density(params: Params) -> Any:
        if library_of(params) is jnp:
            return of_one(params)
        return in_blocks(of_draws, {name: values.T for name, values in params.items()})

    return log_density
