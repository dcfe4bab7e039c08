"""What the flags ask of the search for the maximum."""

from dataclasses import dataclass
from typing import Any

import isjax
from isjax.cli import flags
from isjax.cli.given import Given
from isjax.cli.saving import Saving


@dataclass
class Search(Saving):
    max_draws: flags.MaxDraws = 4096
    seed: flags.Seed = 0
    quiet: flags.Quiet = False

    def fit(self, model: Any, given: Given) -> Any:
        fit = isjax.fit(
            model,
            **given.arguments(model),
            max_draws=self.max_draws,
            seed=self.seed,
            progress=not self.quiet,
        )
        return self.saved(fit, "fit")
