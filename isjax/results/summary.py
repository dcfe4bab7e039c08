"""What a summary says, that of a fit, and its forms as plain text and as HTML."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from functools import partial
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isjax.parameters.declaration import Parameter, with_aliases

WIDTH = 78
_CELL = "padding:0.2em 0.8em;text-align:{}"
_WARNING = "border-left:4px solid #d9822b;padding-left:0.7em"


class Text(str):
    """A string that shows its lines at a prompt, not their escapes."""

    def __repr__(self) -> str:
        return str(self)


class Summary(NamedTuple):
    title: str
    # The line under the title: how much data, or how many draws.
    extent: str
    # The table, with its header first.
    rows: list[list[str]]
    # The lines under the table.
    figures: list[str]
    priors: dict[str, str]
    # The lines that say whether the result can be trusted.
    verdict: list[str]
    notes: Sequence[str]
    converged: bool

    def aliased(self, parameters: Sequence[Parameter]) -> "Summary":
        shown = partial(with_aliases, parameters)
        return self._replace(
            rows=[[shown(label), *cells] for label, *cells in self.rows],
            priors={shown(label): text for label, text in self.priors.items()},
            notes=[shown(note) for note in self.notes],
        )

    def text(self) -> Text:
        lines = [self.title, self.extent, "", *aligned(self.rows), "", *self.figures]
        if self.priors:
            width = max(map(len, self.priors))
            priors = (f"  {name:{width}}   {text}" for name, text in self.priors.items())
            lines += ["", "Priors", *priors, ""]
        return Text("\n".join([*lines, *self.verdict, *wrapped_notes(self.notes)]))


def summary_of(fit: Any, level: float = 0.95, profile: Any = False) -> Summary:
    table, is_exact = fit.table(level, profile=profile), fit.model.is_exact
    header = ["", "estimate", "std error", *interval_labels(level), "MC error"]
    rows = [header, *([str(label), *_cells(row)] for label, row in table.iterrows())]
    rows = [row[:-1] for row in rows] if is_exact or fit.nodes else rows
    if "z" in table:
        tests = [["z", "p"], *map(_test_cells, table["z"], table["p"])]
        rows = [[*row[:5], *test, *row[5:]] for row, test in zip(rows, tests, strict=True)]
    if table["fixed"].all():
        outcome = "Every parameter is fixed."
    else:
        effort = f", with {fit.draws:,} draws" if fit.draws else ""
        effort = effort or f", by quadrature on {fit.nodes} nodes" * bool(fit.nodes)
        outcome = f"{'Converged' if fit.converged else 'DID NOT CONVERGE'}{effort}."
    error = "unknown" if math.isnan(fit.loglik_mc_error) else significant(fit.loglik_mc_error, 2)
    precision = "exact" if is_exact else f"MC error {error}"
    precision = f"numerical error {fit.loglik_mc_error:.1g}" if fit.nodes else precision
    verdict = [] if is_exact or not fit.converged or fit.verdict in fit.notes else [fit.verdict]
    figures = [
        f"Log-likelihood {fit.loglik:.3f} ({precision})",
        f"AIC {fit.aic:.2f}, BIC {fit.bic:.2f}",
        *_on_profiles(fit._profiled(profile), table),
        *fit._remarks(),
        *fit.model.codings(),
    ]
    title, extent, verdict = fit.model.title, fit._extent(), [outcome, *verdict]
    summary = Summary(title, extent, rows, figures, {}, verdict, fit.notes, fit.converged)
    return summary.aliased(fit.model.parameters)


def _on_profiles(labels: list[str], table: pd.DataFrame) -> list[str]:
    some = "" if len(labels) == (~table["fixed"]).sum() else f" of {', '.join(labels)}"
    return [f"The intervals{some} are from the profile likelihood."] * bool(labels)


def interval_labels(level: float) -> tuple[str, str]:
    return f"{50 - 50 * level:g}%", f"{50 + 50 * level:g}%"


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def wrapped_notes(notes: Iterable[str]) -> list[str]:
    return [textwrap.fill(f"Note: {note}", WIDTH, subsequent_indent=" " * 6) for note in notes]


def significant(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def rounded_cells(values: Iterable[float], spread: float, mc_error: float) -> list[str]:
    """With as many decimals as give the spread three digits, and then the Monte Carlo error."""
    decimals = max(0, 2 - math.floor(math.log10(spread)))
    cells = [f"{value:.{decimals}f}" if abs(value) < 1e7 else f"{value:.3g}" for value in values]
    # An error far below the last digit shown is rounding, or as good as that.
    return [*cells, significant(round(mc_error, decimals + 3), 1)]


def _cells(row: "pd.Series[Any]") -> list[str]:
    if not 0 < row["std_error"] < math.inf:
        ends = ["" if math.isnan(end) else f"{end:.4g}" for end in row[["lower", "upper"]]]
        return [f"{row['estimate']:.6g}", "fixed" if row["fixed"] else "-", *ends, ""]
    values = row[["estimate", "std_error", "lower", "upper"]]
    return rounded_cells(values, row["std_error"], row["mc_error"])


def _test_cells(z: float, p: float) -> list[str]:
    if math.isnan(z):
        return ["", ""]
    return [f"{z:.2f}" if abs(z) < 1e5 else f"{z:.3g}", f"{p:.4f}" if p >= 1e-4 else "<0.0001"]


def summary_html(summary: Summary, heading: str = "h4") -> str:
    """Every text is escaped, and styles are inline so that notebooks keep them."""
    parts = [
        element(heading, summary.title),
        element("p", summary.extent),
        table_html(summary.rows),
        _lines(summary.figures),
        *[_lines(summary.verdict)] * summary.converged,
        *[warning_html("Did not converge.")] * (not summary.converged),
        *(warning_html(f"Note: {note}") for note in summary.notes),
    ]
    if summary.priors:
        parts.append(table_html([("", "prior"), *summary.priors.items()], "left"))
    # A notebook would set what is between two dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def table_html(rows: Sequence[Sequence[Any]], side: str = "right") -> str:
    """The first row is the header, and the first column has the names."""

    def line(row: Sequence[Any], tag: str) -> str:
        cells = (element(tag, cell, _CELL.format(side)) for cell in row[1:])
        return f"<tr>{element('th', row[0], _CELL.format('left'))}{''.join(cells)}</tr>"

    body = "\n".join(line(row, "td") for row in rows[1:])
    return f"<table>\n<thead>{line(rows[0], 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def warning_html(text: str) -> str:
    return element("p", text, _WARNING)


def element(tag: str, text: Any, style: str = "") -> str:
    attribute = f' style="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(str(text))}</{tag}>"


def _lines(lines: Iterable[str]) -> str:
    return f"<p>{'<br>'.join(map(escape, lines))}</p>"
