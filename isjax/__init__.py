"""Likelihoods of latent variable models by efficient importance sampling, on JAX."""

from typing import TYPE_CHECKING

from isjax._lazy import on_first_use
from isjax._xla import set_flags

if TYPE_CHECKING:
    from isjax import bayes, data, diagnostics, eis, kalman, models, moments, plots
    from isjax.bayes.posterior import Posterior
    from isjax.bayes.predictive import PanelPosterior, SeriesPosterior
    from isjax.bayes.sample import sample
    from isjax.comparison import compare
    from isjax.likelihood.evaluate import Estimate, estimate, loglik
    from isjax.likelihood.loglik_many import Logliks, loglik_many
    from isjax.methods.eis import EIS
    from isjax.methods.hermite import Hermite
    from isjax.methods.meis import MEIS
    from isjax.methods.nais import NAIS, QuadratureEIS
    from isjax.methods.natural import Natural
    from isjax.methods.particle_eis import ParticleEIS
    from isjax.methods.particle_filter import ParticleFilter
    from isjax.methods.spdk import SPDK
    from isjax.mle.backtest import backtest
    from isjax.mle.fit import fit
    from isjax.mle.fit_many import fit_many
    from isjax.mle.panel_fit import PanelFit
    from isjax.mle.result import Fit
    from isjax.mle.series_fit import SeriesFit
    from isjax.results.backtest import Backtest
    from isjax.status import Status
    from isjax.storage.files import load, save

__all__ = [
    "EIS",
    "MEIS",
    "NAIS",
    "SPDK",
    "Backtest",
    "Estimate",
    "Fit",
    "Hermite",
    "Logliks",
    "Natural",
    "PanelFit",
    "PanelPosterior",
    "ParticleEIS",
    "ParticleFilter",
    "Posterior",
    "QuadratureEIS",
    "SeriesFit",
    "SeriesPosterior",
    "Status",
    "backtest",
    "bayes",
    "compare",
    "data",
    "diagnostics",
    "eis",
    "estimate",
    "fit",
    "fit_many",
    "kalman",
    "load",
    "loglik",
    "loglik_many",
    "models",
    "moments",
    "plots",
    "sample",
    "save",
]
__version__ = "0.2.0"

# The command can then print its help without importing JAX.
__getattr__, __dir__ = on_first_use(
    globals(),
    {
        "bayes.posterior": ("Posterior",),
        "bayes.predictive": ("PanelPosterior", "SeriesPosterior"),
        "bayes.sample": ("sample",),
        "comparison": ("compare",),
        "likelihood.evaluate": ("Estimate", "estimate", "loglik"),
        "likelihood.loglik_many": ("Logliks", "loglik_many"),
        "methods.eis": ("EIS",),
        "methods.hermite": ("Hermite",),
        "methods.meis": ("MEIS",),
        "methods.nais": ("NAIS", "QuadratureEIS"),
        "methods.natural": ("Natural",),
        "methods.particle_eis": ("ParticleEIS",),
        "methods.particle_filter": ("ParticleFilter",),
        "methods.spdk": ("SPDK",),
        "mle.backtest": ("backtest",),
        "mle.fit": ("fit",),
        "mle.fit_many": ("fit_many",),
        "mle.panel_fit": ("PanelFit",),
        "mle.result": ("Fit",),
        "mle.series_fit": ("SeriesFit",),
        "results.backtest": ("Backtest",),
        "status": ("Status",),
        "storage.files": ("load", "save"),
    },
)

set_flags()
