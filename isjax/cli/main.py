"""The tree of commands. JAX loads only once a command runs."""

import gc
import io
import sys
from typing import Annotated

import typer

import isjax
from isjax.cli.glmm import glmm
from isjax.cli.mixed_logit import mixed_logit
from isjax.cli.structural import structural
from isjax.cli.sv import sv

app = typer.Typer(
    help="Fit latent variable models by efficient importance sampling.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
fit_app = typer.Typer(help="Maximise a model's likelihood.", no_args_is_help=True)
app.add_typer(fit_app, name="fit")

_STATUSES = (
    "The exit status is 0 on success, 1 for bad input, 2 for bad flags and 3 without convergence."
)
for command in (sv, structural, glmm, mixed_logit):
    fit_app.command(epilog=_STATUSES)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"isjax {isjax.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    # Tracing makes millions of objects that live on; collecting them often wastes seconds.
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column's name that the terminal cannot show must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="isjax")
