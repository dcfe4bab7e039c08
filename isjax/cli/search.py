"""What the flags ask of the search for the maximum."""

from typing import Any, NamedTuple

import typer

import isjax


class Search(NamedTuple):
    held: dict[str, list[float]]
    starts: dict[str, list[float]]
    max_draws: int
    seed: int
    quiet: bool

    @classmethod
    def of(
        cls,
        fix: list[str] | None,
        start: list[str] | None,
        max_draws: int,
        seed: int,
        quiet: bool,
        advice: str = "",
    ) -> "Search":
        """`advice` ends the message about a --fix that is not NAME=VALUE."""
        return cls(
            assignments("--fix", fix, advice), assignments("--start", start), max_draws, seed, quiet
        )

    def fit(self, model: Any) -> Any:
        from isjax.models.coordinates import by_label

        # The library would call these `fixed`, which in a mixed logit is another flag.
        held = by_label(model.parameters, self.held, "--fix")
        starts = by_label(model.parameters, self.starts, "--start")
        if both := [label for label in starts if label in held]:
            raise ValueError(f"{both[0]} is in both --fix and --start. Give it in one of them.")
        return isjax.fit(
            model,
            fixed=self.held,
            start=self.starts,
            max_draws=self.max_draws,
            seed=self.seed,
            progress=not self.quiet,
        )


def assignments(flag: str, texts: list[str] | None, advice: str = "") -> dict[str, list[float]]:
    """Read NAME=VALUE at its last "=", because a coefficient's name may have others."""
    values: dict[str, list[float]] = {}
    for text in texts or []:
        name, _, numbers = (part.strip() for part in text.rpartition("="))
        if name in values:
            raise typer.BadParameter(f"{name} is given twice.", param_hint=flag)
        try:
            values[name] = [float(number) for number in numbers.split(",")]
        except ValueError:
            name = ""
        if not name:
            message = f"expected a name and numbers, such as nu=8 or phi=0.99,0.8; got {text!r}."
            raise typer.BadParameter(message + advice, param_hint=flag)
    return values
