"""Run a page's blocks as a notebook would, and keep what they show."""

import ast
import base64
import io
import warnings
from collections.abc import Iterable
from contextlib import chdir, redirect_stderr, redirect_stdout
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.artist import Artist
from matplotlib.figure import Figure

import isjax
from isjax.plots.canvas import INKS
from manual.pages import Block

# A plot that is wider than the page is drawn narrower, since shrinking it would shrink its text.
PAGE_INCHES, DOTS_PER_INCH = 8.5, 170
# A page's own plots then look like those of isjax.
_STYLE = {
    "axes.prop_cycle": plt.cycler(color=INKS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "date.converter": "concise",
    "figure.constrained_layout.use": True,
    "figure.figsize": (8, 3.6),
    "legend.frameon": False,
}

# Its `kind` is "text", "html" or "png". A picture also has a `title`.
Output = dict[str, str]


def outputs_of(blocks: Iterable[Block], page: str) -> list[list[Output]]:
    """The blocks share their names. A warning, or a result that is not sound, is an error."""
    names: dict[str, Any] = {}
    plt.switch_backend("agg")
    style = plt.rc_context(_STYLE)
    with TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings(), style:
        warnings.simplefilter("error")
        try:
            return [_run(block, page, names) for block in blocks]
        finally:
            plt.close("all")


def _run(block: Block, page: str, names: dict[str, Any]) -> list[Output]:
    # With the page's own line numbers, a traceback shows the line that failed.
    tree = ast.parse("\n" * (block.line - 1) + block.code, page)
    last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
    with redirect_stdout(printed := io.StringIO()), redirect_stderr(printed):
        exec(compile(tree, page, "exec"), names)
        value = eval(compile(ast.Expression(last.value), page, "eval"), names) if last else None
    for name, result in (names | {"the block's value": value}).items():
        if doubt := _doubt(result):
            raise AssertionError(f"{page}, line {block.line}: {name} is not sound. {doubt}")
    outputs = [{"kind": "text", "content": text}] if (text := printed.getvalue().rstrip()) else []
    if hasattr(value, "_repr_html_") and not _is_drawn(value):
        outputs.append({"kind": "html", "content": value._repr_html_()})
    elif value is not None and not _is_drawn(value):
        outputs.append({"kind": "text", "content": repr(value)})
    outputs += [_picture(plt.figure(number)) for number in plt.get_fignums()]
    plt.close("all")
    return outputs


def _doubt(result: Any) -> str:
    is_doubtful_fit = isinstance(result, isjax.Fit) and (result.notes or not result.converged)
    if is_doubtful_fit or (isinstance(result, isjax.Posterior) and not result.converged):
        return " ".join(result.notes) or "It did not converge."
    return ""


def _is_drawn(value: Any) -> bool:
    """What a plotting call returns says nothing that the picture does not."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return len(value) > 0 and _is_drawn(value[0])
    return isinstance(value, Artist)


def _picture(figure: Figure) -> Output:
    width, height = figure.get_size_inches()
    figure.set_size_inches(np.array([width, height]) * min(1, PAGE_INCHES / width))
    figure.savefig(file := io.BytesIO(), format="png", dpi=DOTS_PER_INCH, bbox_inches="tight")
    titles = (ax.get_title("left") or ax.get_title() or ax.get_ylabel() for ax in figure.axes)
    return {
        "kind": "png",
        "content": base64.b64encode(file.getvalue()).decode(),
        "title": " ".join(f"Plot: {'; '.join(filter(None, titles))}".split()),
    }
