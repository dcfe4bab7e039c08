"""New responses and quantile residuals of a mixed model, at known parameters.

If the effects are one joint draw given the data, then data and effects together are a draw from the
model. So the rows' residuals at that draw are independent and standard normal, and independent of
the draw. At the effects' means they would be too small.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from isjax._memory import require_room
from isjax.models.base import require_flags
from isjax.results import bands
from isjax.results.effects import BLOCK, EffectSampler, UnitTables
from isjax.results.factors import FactorSampler

Signals = Float[np.ndarray, "rows draws"]
# At most so many of a block's weighted draws are kept, so that few are kept twice.
KEPT = BLOCK // 4
# The residuals of simulated data must not reuse their random numbers.
_SIMULATION, _RESIDUALS = 1, 2
# About so many arrays of the result's size are alive at once.
_COPIES = 8


def simulated(tables: UnitTables, draws: int, conditional: bool, seed: int) -> pd.DataFrame:
    bands.require_whole("draws", draws, 1, bands.MAX_DRAWS)
    require_flags(conditional=conditional)
    cases, rng = _cases(tables, "simulate", seed, _SIMULATION)
    size = 8 * len(cases.index) * draws * (_COPIES + tables.model.latent_size)
    require_room(size, f"{draws:,} draws of {len(cases.index):,} rows", "Ask for fewer draws.")
    signals = _given_data(tables, cases, draws, rng) if conditional else cases.new_signals(draws)
    rows = np.flatnonzero(cases.is_complete())
    values = np.full(signals.shape, np.nan)
    try:
        values[rows] = cases.law(rows, signals[rows]).rvs((len(rows), draws), random_state=rng)
    except ValueError as error:
        raise ValueError(
            f"Responses cannot be drawn: the simulated signals range from "
            f"{signals[rows].min():.3g} to {signals[rows].max():.3g} ({error})."
        ) from None
    return pd.DataFrame(values, cases.index)


def quantile_residuals(tables: UnitTables, seed: int) -> pd.DataFrame:
    cases, rng = _cases(tables, "residuals", seed, _RESIDUALS)
    y = np.asarray(cases.table.observed.values)[:, :1]
    rows = np.flatnonzero(~np.isnan(y[:, 0]))
    y = y[rows]
    if cases.lacks_noise:
        # The signals then equal the responses, and the paths' shocks are left to check.
        paths = tables.model.cases(None, tables.params, "ar1", _seed(rng))
        law = cases.given_previous(rows, y, _given_data(tables, paths, 1, rng)[rows])
    else:
        law = cases.law(rows, _given_data(tables, cases, 1, rng)[rows])
    below, above = law.cdf(y), law.sf(y)
    if hasattr(law, "below") or hasattr(law, "pmf"):
        strictly = law.below(y) if hasattr(law, "below") else law.cdf(y - 1)
        atom, share = law.pmf(y) if hasattr(law, "pmf") else below - strictly, rng.random(y.shape)
        below, above = strictly + share * atom, above + (1 - share) * atom
    # Each from the nearer tail, which has the digits.
    normal = np.where(below < above, scipy.special.ndtri(below), -scipy.special.ndtri(above))
    table = np.full((len(cases.index), 3), np.nan)
    table[rows] = np.hstack([below.clip(0, 1), normal, law.mean()])
    return pd.DataFrame(table, cases.index, ["pit", "normal", "fitted"])


def _cases(tables: UnitTables, what: str, seed: int, use: int) -> tuple[Any, np.random.Generator]:
    bands.require_whole("seed", seed, 0, 2**63 - 1)
    if "choices" in tables.model.offers:
        raise ValueError(f"{what}() is for mixed models. To check a mixed logit, use shares().")
    rng = np.random.default_rng([seed, use])
    cases: Any = tables.model.cases(None, tables.params, "signal", _seed(rng))
    # A family without a distribution refuses here, before any work.
    cases.law(np.arange(1), np.zeros((1, 1)))
    return cases, rng


def _given_data(tables: UnitTables, cases: Any, count: int, rng: np.random.Generator) -> Signals:
    """Each column is one draw of all the effects together."""
    if not tables.model.has_latent:
        return cases.new_signals(count)
    blocks = math.ceil(count / KEPT)
    draw = _of_factors if "factors" in tables.model.offers else _of_units
    return draw(tables, cases, blocks, math.ceil(count / blocks), rng)[:, :count]


def _of_units(
    tables: UnitTables, cases: Any, blocks: int, kept: int, rng: np.random.Generator
) -> Signals:
    sampler = EffectSampler(tables.model, _seed(rng))
    signals = np.empty((len(cases.index), blocks, kept))
    for chunk in sampler.chunks:
        for block in range(blocks):
            drawn = sampler.block(chunk, tables.params, block).resampled(kept, rng, shuffled=True)
            if not block:
                slots = pd.Index(drawn.units).get_indexer(pd.Index(cases.units))
                rows = np.flatnonzero(slots >= 0)
            signals[rows, block] = cases.expected(rows, drawn, slots[rows])[1][:, 0]
    return signals.reshape(len(signals), -1)


def _of_factors(
    tables: UnitTables, cases: Any, blocks: int, kept: int, rng: np.random.Generator
) -> Signals:
    chosen = [(tables.params, _seed(rng)) for _ in range(blocks)]
    sampler = FactorSampler(tables.model, chosen, _seed(rng), BLOCK, kept)
    signals = np.empty((len(cases.index), blocks * kept))
    for rows, drawn in sampler.of_cases(cases.levels, np.arange(len(signals))):
        signals[rows] = cases.expected(rows, drawn, drawn.units)[1][:, 0]
    return signals


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))
