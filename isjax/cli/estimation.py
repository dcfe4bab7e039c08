"""What the flags ask of the search for the maximum, or of the sampler."""

import warnings
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import isjax
from isjax.cli import flags
from isjax.cli.flags import output_option, prior_option, sampling_option
from isjax.cli.parameter_flags import PRIOR_LAWS, ParameterValues, distributions_for, read_priors
from isjax.cli.request import Saving


@dataclass
class Search(Saving):
    nodes: flags.Nodes = None
    max_draws: flags.MaxDraws = 4096
    seed: flags.Seed = 0
    quiet: flags.Quiet = False
    profile: flags.Profile = False
    # A flag only for a mixed model.
    reml: bool = False

    def fit(self, model: Any, values: ParameterValues) -> Any:
        fit = isjax.fit(
            model,
            **values.arguments(model),
            method=self._method_for(model),
            max_draws=self.max_draws,
            seed=self.seed,
            progress=not self.quiet,
            reml=self.reml,
        )
        return self.saved(fit, "fit")

    def _method_for(self, model: Any) -> Any:
        from isjax.mle.solution import simulated_method

        if self.nodes is None or model.is_exact:
            return None
        if self.nodes:
            return isjax.Hermite(self.nodes)
        return simulated_method(model, None, self.max_draws)


@dataclass
class GlmmSearch(Search):
    reml: flags.Reml = False


class SamplerName(StrEnum):
    """The names are the library's."""

    is2 = "is2"
    random_walk = "random-walk"
    independent = "independent"
    correlated = "correlated"
    nuts = "nuts"
    annealing = "annealing"
    smc2 = "smc2"


DEFAULT_CHAINS = 4
_WITH_CHAINS = (
    SamplerName.random_walk,
    SamplerName.independent,
    SamplerName.correlated,
    SamplerName.nuts,
)
_WITH_WEIGHTS = (SamplerName.is2, SamplerName.nuts)
# The other two exist only to move or share particles.
_WITH_NODES = tuple(name for name in SamplerName if name not in ("correlated", "smc2"))
_PRIOR = (
    'Such as "phi=Uniform(0,1)", or "sigma^2=InverseGamma(2.5,0.035)" for a square. Repeatable. '
    f"The laws are {', '.join(PRIOR_LAWS)}."
)
_PARTICLES = (
    "Simulate the likelihood, with so many draws in each estimate. Without it, a pilot chooses "
    "them where quadrature does not serve."
)
_CHAINS = f"The number of Markov chains; {DEFAULT_CHAINS} by default."
_CHECKPOINT = "Keep the run here. If the file exists the run goes on, and more --draws extend it."

Priors = Annotated[list[str] | None, prior_option(metavar="NAME=LAW", help=_PRIOR)]
PaperPriors = Annotated[
    bool, prior_option("--paper-priors", help="Use the papers' priors, for sv and mixed-logit.")
]
Draws = Annotated[
    int, sampling_option(min=100, max=10_000_000, metavar="N", help="How many, over all chains.")
]
SamplerFlag = Annotated[
    SamplerName, sampling_option(metavar="NAME", help=f"{', '.join(SamplerName)}.")
]
Particles = Annotated[int | None, sampling_option(min=2, max=2**20, metavar="N", help=_PARTICLES)]
Nodes = Annotated[
    int | None, sampling_option(callback=flags.node_count, metavar="N", help=flags.NODES)
]
ChainCount = Annotated[int | None, sampling_option(min=1, max=64, metavar="N", help=_CHAINS)]
Warmup = Annotated[
    int | None, sampling_option(min=50, metavar="N", help="Each chain's steps before its draws.")
]
Seed = Annotated[int, sampling_option(min=0, metavar="N", help=flags.SEED)]
Checkpoint = Annotated[Path | None, sampling_option(metavar="FILE", help=_CHECKPOINT)]
ParetoSmoothing = Annotated[
    bool, sampling_option("--pareto-smoothing", help="Smooth the largest weights of is2 or nuts.")
]
DrawsCsv = Annotated[Path | None, output_option(help="Save the draws and their weights here.")]


@dataclass
class Sampling(Saving):
    prior: Priors = None
    paper_priors: PaperPriors = False
    draws: Draws = 10_000
    sampler: SamplerFlag = SamplerName.is2
    nodes: Nodes = None
    particles: Particles = None
    chains: ChainCount = None
    warmup: Warmup = None
    seed: Seed = 0
    checkpoint: Checkpoint = None
    pareto_smoothing: ParetoSmoothing = False
    draws_csv: DrawsCsv = None
    quiet: flags.Quiet = False

    def __post_init__(self) -> None:
        self._priors = read_priors(self.prior or [])
        if self.prior and self.paper_priors:
            raise typer.BadParameter("use it or --prior, not both.", param_hint="--paper-priors")
        if self.particles and self.particles % 2:
            message = "they come in antithetic pairs, so give an even number."
            raise typer.BadParameter(message, param_hint="--particles")
        if self.nodes and self.particles:
            raise typer.BadParameter("use it or --particles, not both.", param_hint="--nodes")
        for flag, is_given, samplers in (
            ("--nodes", self.nodes, _WITH_NODES),
            ("--chains", self.chains, _WITH_CHAINS),
            ("--warmup", self.warmup, _WITH_CHAINS),
            ("--pareto-smoothing", self.pareto_smoothing, _WITH_WEIGHTS),
        ):
            if is_given and self.sampler not in samplers:
                message = f"it needs a --sampler among {', '.join(samplers)}; got {self.sampler}."
                raise typer.BadParameter(message, param_hint=flag)

    def sample(self, model: Any, values: ParameterValues) -> Any:
        from isjax.bayes.checkpoint import CheckpointWarning
        from isjax.bayes.request import BY_PILOT

        with warnings.catch_warnings():
            # The report gives the verdict in the command's words.
            warnings.filterwarnings("ignore")
            warnings.filterwarnings("always", category=CheckpointWarning)
            posterior = isjax.sample(
                model,
                self.draws,
                self._priors_for(model),
                sampler=self.sampler.name,
                **values.arguments(model),
                method=isjax.Hermite(self.nodes) if self.nodes else None,
                particles=self.particles or (BY_PILOT if self.nodes == 0 else None),
                chains=self.chains or DEFAULT_CHAINS,
                warmup=self.warmup,
                seed=self.seed,
                checkpoint=self.checkpoint,
                progress=not self.quiet,
            )
        posterior = posterior.pareto_smoothed() if self.pareto_smoothing else posterior
        return self.saved(posterior, "posterior")

    def _priors_for(self, model: Any) -> Any:
        if not self.paper_priors:
            return distributions_for(model, self._priors)
        if "paper priors" not in model.offers:
            raise ValueError("--paper-priors is for volatility and mixed-logit. Use --prior.")
        return "paper"
