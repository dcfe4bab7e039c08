"""Links: the scales on which a signal moves a family."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri
from scipy import special

from isjax.families.special import NEGLIGIBLE, STRAIGHT, Values, log_complement, log_expit


@dataclass(frozen=True)
class Link:
    """The identity, which also stands for a link that is unknown."""

    # Whether a signal is a pure number, so that one is its natural size whatever the data's units.
    is_unitless = False
    # Whether adding log(c) to the signal multiplies the inverse by c, as an exposure needs.
    is_multiplicative = False

    def inverse(self, signal: np.ndarray) -> np.ndarray:
        return signal

    def rough_signal(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """The link of the data, kept finite at the ends of their range."""
        return y

    def ends(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """-1 or 1 where the link of the data is infinite with that sign, and otherwise 0."""
        return np.zeros_like(y)


@dataclass(frozen=True)
class Log(Link):
    is_unitless = True
    is_multiplicative = True

    def inverse(self, signal: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(signal)

    def rough_signal(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return np.log(np.where(y == 0, np.append(y[y > 0], 1).min() / 2, y))

    def ends(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return 0.0 - (y == 0)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Logit(Link):
    """The other links of a probability derive from it, since each is a map to the log odds."""

    name = "logit"
    is_unitless = True

    def log_odds(self, signal: Values) -> Values:
        return signal

    def from_log_odds(self, log_odds: Values) -> Values:
        return log_odds

    def host_log_odds(self, signal: np.ndarray) -> np.ndarray:
        return signal

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return special.logit(probability)

    def inverse(self, signal: np.ndarray) -> np.ndarray:
        return special.expit(self.host_log_odds(signal))

    def rough_signal(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return self.quantile((y + 0.5) / (trials + 1))

    def ends(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return 1.0 * (y == trials) - (y == 0)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Probit(Logit):
    name = "probit"

    def log_odds(self, signal: Values) -> Values:
        side = jnp.where(signal < 0, -1, 1)
        log_tail = log_ndtr(-side * signal)
        return side * (log_complement(log_tail) - log_tail)

    def from_log_odds(self, log_odds: Values) -> Values:
        side = jnp.where(log_odds < 0, -1, 1)
        return -side * ndtri(jax.nn.sigmoid(-side * log_odds))

    def host_log_odds(self, signal: np.ndarray) -> np.ndarray:
        return special.log_ndtr(signal) - special.log_ndtr(-signal)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return special.ndtri(probability)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Cloglog(Logit):
    """The probability is 1 - exp(-exp(signal))."""

    name = "cloglog"

    def log_odds(self, signal: Values) -> Values:
        """Far out they go on as a line, where no probability can tell and nothing overflows."""
        curved = jnp.where(signal < STRAIGHT, signal, STRAIGHT)
        hazard = jnp.exp(jnp.where(signal > NEGLIGIBLE, curved, 0))
        log_odds = hazard * (1 + (signal - curved)) + log_complement(-hazard)
        return jnp.where(signal > NEGLIGIBLE, log_odds, signal)

    def from_log_odds(self, log_odds: Values) -> Values:
        return jnp.log(-log_expit(-log_odds))

    @np.errstate(over="ignore", divide="ignore")
    def host_log_odds(self, signal: np.ndarray) -> np.ndarray:
        hazard = np.exp(signal)
        return hazard + np.log(-np.expm1(-hazard))

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return np.log(-np.log1p(-probability))


PROBABILITY_LINKS = {link.name: link for link in (Logit(), Probit(), Cloglog())}
