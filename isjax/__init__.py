"""Likelihoods of latent variable models by efficient importance sampling, on JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isjax._xla import set_flags

if TYPE_CHECKING:
    from isjax import bayes, data, diagnostics, kalman, models, moments, plots
    from isjax.analysis.bayes.latent import PanelPosterior, SeriesPosterior
    from isjax.analysis.bayes.posterior import Posterior
    from isjax.analysis.bayes.sampling import sample
    from isjax.analysis.fitting import fit
    from isjax.analysis.latent.result import SeriesFit
    from isjax.analysis.many import Logliks, loglik_many
    from isjax.analysis.many_fits import fit_many
    from isjax.analysis.panel.result import PanelFit
    from isjax.analysis.result import Fit
    from isjax.analysis.storage.files import load, save
    from isjax.likelihood.evaluate import Estimate, estimate, loglik
    from isjax.likelihood.filters import ParticleEIS, ParticleFilter
    from isjax.likelihood.methods import EIS, MEIS, NAIS, SPDK, Natural, QuadratureEIS
    from isjax.status import Status

__all__ = [
    "EIS",
    "MEIS",
    "NAIS",
    "SPDK",
    "Estimate",
    "Fit",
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
    "bayes",
    "data",
    "diagnostics",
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
__version__ = "0.1.0"

# Names load on first use, so that the command can print its help without importing JAX.
_HOMES = {
    "analysis.bayes.latent": ("PanelPosterior", "SeriesPosterior"),
    "analysis.bayes.posterior": ("Posterior",),
    "analysis.bayes.sampling": ("sample",),
    "analysis.fitting": ("fit",),
    "analysis.latent.result": ("SeriesFit",),
    "analysis.many_fits": ("fit_many",),
    "analysis.many": ("Logliks", "loglik_many"),
    "analysis.panel.result": ("PanelFit",),
    "analysis.result": ("Fit",),
    "analysis.storage.files": ("load", "save"),
    "likelihood.evaluate": ("Estimate", "estimate", "loglik"),
    "likelihood.filters": ("ParticleEIS", "ParticleFilter"),
    "likelihood.methods": ("EIS", "MEIS", "NAIS", "SPDK", "Natural", "QuadratureEIS"),
    "status": ("Status",),
}


def __getattr__(name: str) -> Any:
    if name in ("bayes", "data", "diagnostics", "kalman", "models", "moments", "plots"):
        return import_module(f"isjax.{name}")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"isjax.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'isjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


set_flags()
