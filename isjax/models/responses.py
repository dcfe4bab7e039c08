"""Each response's family, with the link, the categories and the zeros that its model gives it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from isjax._messages import shown
from isjax.data.formulas.mixed import parse_side
from isjax.data.ranks import Ranks
from isjax.families.base import Family
from isjax.families.linked import Linked
from isjax.families.links import PROBABILITY_LINKS, Logit
from isjax.families.ordinal import Ordinal
from isjax.families.zeros import with_zeros
from isjax.models.observed import families_for, per_series


def with_categories(
    family: Family, frame: pd.DataFrame, name: str, traced: Collection[str]
) -> Family:
    if not isinstance(family, Ordinal):
        return family
    if name in traced:
        raise ValueError(
            f"{name} is being traced, so its categories are unknown. Build each model outside "
            "jit, then stack them with jax.tree.map."
        )
    ranks = Ranks.of(frame, name)
    return replace(family, values=ranks.values, labels=ranks.labels)


def with_link(family: Family, link: Any) -> Family:
    if link is None:
        return family
    if not isinstance(family.link, Logit):
        raise ValueError(
            "link is for the families bernoulli, binomial, beta_binomial, beta and ordinal. The "
            f"family {family.name} has only its own."
        )
    if (chosen := PROBABILITY_LINKS.get(str(link).strip().lower())) is None:
        raise ValueError(f"link must be one of {', '.join(PROBABILITY_LINKS)}; got {shown(link)}.")
    if isinstance(family, Ordinal):
        return replace(family, link=chosen)
    return family if chosen == family.link else Linked(family, chosen)


def series_families(
    given: Any,
    names: Sequence[str],
    frame: pd.DataFrame,
    traced: Collection[str],
    link: Any,
    zero: Any,
) -> tuple[Family, ...]:
    """One `link` or `zero` holds for all the series that can use it."""
    families = families_for(given, names)

    def each(value: Any, role: str, takers: list[bool]) -> list[Any]:
        if isinstance(value, Mapping | list | tuple) or not any(takers):
            return per_series(value, names, role)
        return [value if takes else None for takes in takers]

    links = each(link, "link", [isinstance(family.link, Logit) for family in families])
    zeros = each(zero, "zero", [family.zeros is not None for family in families])
    return tuple(
        _with_constant_zeros(with_link(with_categories(family, frame, name, traced), scale), text)
        for name, family, scale, text in zip(names, families, links, zeros, strict=True)
    )


def _with_constant_zeros(family: Family, text: Any) -> Family:
    if text is None:
        return family
    if (side := parse_side(text, "zero")).regressors or side.offsets:
        raise ValueError(
            f'In a series the probability of a further zero is constant: write zero="~ 1", not '
            f"{text!r}. models.glmm takes regressors for it, also beside ar1()."
        )
    return with_zeros(family)
