"""The command that compares saved results."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

import isjax
from isjax.cli import flags

Files = Annotated[list[Path], typer.Argument(help="Two or more files from --save or isjax.save.")]
NoTest = Annotated[
    bool,
    flags.output_option("--no-test", help="Give only AIC and BIC, for fits that are not nested."),
]


@dataclass(frozen=True)
class Comparison:
    files: Files
    no_test: NoTest = False
    as_json: flags.Json = False

    def __post_init__(self) -> None:
        if len(set(self.files)) < 2:
            raise typer.BadParameter("give two or more different files.", param_hint="FILES")


def compare(request: Comparison) -> None:
    from isjax.cli.formats import json_text

    results = {str(path): isjax.load(path) for path in request.files}
    table = isjax.compare(results, test=not request.no_test)
    if request.as_json:
        print(json_text(table.reset_index().to_dict("records")))
        return
    styles = dict.fromkeys(table.select_dtypes(float), "{:.3f}")
    styles |= {"mc_error": "{:.2g}", "df": "{:g}", "p": "{:.3g}"}
    formatters = {str(name): style.format for name, style in styles.items()}
    print(table.rename_axis(None).to_string(formatters=formatters, na_rep=""))
