"""Draw time against distance from the exact maximum, from the figures that fits.py wrote."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isjax.plots.canvas import ACCENT, GREY, INK

HERE = Path(__file__).resolve().parent
# The exact values themselves are no better than this, so what is closer is drawn here.
FLOOR = 1e-4
PANELS = {
    "below": "How far the estimates are below the exact maximum",
    "off": "How far off the reported log-likelihood is",
}


def draw(figures):
    figures = figures.assign(is_ours=figures["package"].str.startswith("isjax"))
    figures[list(PANELS)] = figures[list(PANELS)].abs().clip(lower=FLOOR)
    cases = [rows for _, rows in figures.groupby("case", sort=False) if not rows["is_ours"].all()]
    figure = Figure((10, 5.6), layout="constrained")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    for ax, (column, title) in zip(axes, PANELS.items(), strict=True):
        for number, rows in enumerate(cases, 1):
            ours = rows[rows["is_ours"]].iloc[0]
            ax.plot(ours["seconds"], ours[column], "o", color=INK, mec="white", zorder=4)
            # A peer that reports no value has maximised another likelihood.
            for _, peer in rows[~rows["is_ours"]].dropna(subset=column).iterrows():
                ends = [ours["seconds"], peer["seconds"]], [ours[column], peer[column]]
                ax.plot(*ends, color=GREY, linewidth=0.7, zorder=1)
                _point(ax, peer["seconds"], peer[column], number)
        ax.set(xscale="log", yscale="log", xlabel="seconds for a repeated fit")
        ax.set_title(title, loc="left", fontsize=11)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_major_formatter(lambda y, _: f"{'≤ ' * int(y < 2 * FLOOR)}{y:g}")
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#eee")
        ax.set_axisbelow(True)
    axes[0].set_ylabel("distance in exact log-likelihood")
    dots = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in (INK, ACCENT)]
    axes[0].legend(dots, ["isjax", "another package"], frameon=False, loc="upper left")
    keys = [f"{n}  {rows['case'].iloc[0]}: {_peers(rows)}" for n, rows in enumerate(cases, 1)]
    blanks = [Line2D([], [], linestyle="")] * len(keys)
    style = {"frameon": False, "fontsize": 9, "handlelength": 0, "ncols": 2}
    figure.legend(blanks, keys, loc="outside lower center", **style)
    return figure


def _point(ax, seconds, distance, number):
    ax.plot(seconds, distance, "o", color=ACCENT, markersize=12, markeredgecolor="white")
    ax.annotate(number, (seconds, distance), ha="center", va="center_baseline", color="w", size=8)


def _peers(rows):
    """From the slowest on, and without their versions."""
    names = rows[~rows["is_ours"]].sort_values("seconds", ascending=False)["package"]
    return " and ".join(names.str.replace(r" [\d.]+, (.*)", r" (\1)", regex=True)).replace("`", "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", type=Path, default=HERE / "fits.csv", metavar="FILE")
    parser.add_argument("--output", type=Path, default=HERE.parent / "docs" / "speed.png")
    options = parser.parse_args()
    if not options.figures.is_file():
        parser.error(f"{options.figures} is absent: run fits.py first")
    if (figures := pd.read_csv(options.figures))["package"].str.startswith("isjax").all():
        print("No peer was present, so the chart is left as it is")
    else:
        draw(figures).savefig(options.output, dpi=150)


if __name__ == "__main__":
    main()
