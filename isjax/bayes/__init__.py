"""The parts of Bayesian inference: for your own blackjax loop, and to compare posteriors."""

from isjax.bayes.comparison import compare
from isjax.bayes.target import Target
from isjax.bayes.weighted_draws import WeightedDraws, is2
from isjax.inference.kernels import correlated, independent, random_walk, warm_up

__all__ = [
    "Target",
    "WeightedDraws",
    "compare",
    "correlated",
    "independent",
    "is2",
    "random_walk",
    "warm_up",
]
