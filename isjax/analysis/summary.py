"""A fit as plain text."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from isjax.analysis.result import Fit

WIDTH = 78


class Text(str):
    """A string that shows its lines at a prompt, not its escapes."""

    def __repr__(self) -> str:
        return str(self)


def summary_of(fit: "Fit", level: float) -> str:
    table, is_exact = fit.table(level), fit.model.is_gaussian
    header = [
        "",
        "estimate",
        "std error",
        f"{50 - 50 * level:g}%",
        f"{50 + 50 * level:g}%",
        "MC error",
    ]
    rows = [header, *([str(label), *_cells(row)] for label, row in table.iterrows())]
    rows = [row[:-1] for row in rows] if is_exact else rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
    if table["fixed"].all():
        outcome = "Every parameter is fixed."
    else:
        effort = "" if is_exact else f", with {fit.draws:,} draws"
        outcome = f"{'Converged' if fit.converged else 'DID NOT CONVERGE'}{effort}."
    precision = "exact" if is_exact else f"MC error {_two_digits(fit.loglik_mc_error)}"
    notes = [textwrap.fill(f"Note: {note}", WIDTH, subsequent_indent=" " * 6) for note in fit.notes]
    verdict = [] if is_exact or not fit.converged or fit.verdict in fit.notes else [fit.verdict]
    return "\n".join(
        [
            fit.model.title,
            fit._extent(),
            "",
            *lines,
            "",
            f"Log-likelihood {fit.loglik:.3f} ({precision})",
            f"AIC {fit.aic:.2f}, BIC {fit.bic:.2f}",
            *fit._remarks(),
            outcome,
            *verdict,
            *notes,
        ]
    )


def _two_digits(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def _cells(row: "pd.Series[Any]") -> list[str]:
    if not 0 < row["std_error"] < math.inf:
        return [f"{row['estimate']:.6g}", "fixed" if row["fixed"] else "-", "", "", ""]
    # As many decimals as give the standard error three digits.
    decimals = max(0, 2 - math.floor(math.log10(row["std_error"])))
    columns = "estimate", "std_error", "lower", "upper"
    cells = [f"{row[c]:.{decimals}f}" if abs(row[c]) < 1e7 else f"{row[c]:.3g}" for c in columns]
    # An error far below the last digit shown is rounding, or as good as that.
    mc_error = round(row["mc_error"], decimals + 3)
    return [*cells, np.format_float_positional(mc_error, 1, fractional=False, trim="-")]
