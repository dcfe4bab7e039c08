"""A tutorial as a Jupyter notebook."""

import nbformat
from nbformat import v4

from manual.examples import Output
from manual.pages import CODE, LINK

_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook_of(text: str, outputs: list[list[Output]]) -> str:
    """It has no outputs, and no links to the pages that a download leaves behind."""
    cells, (first, *pieces) = [], CODE.split(text)
    cells += _prose(first)
    for code, prose, shown in zip(pieces[::3], pieces[2::3], outputs, strict=True):
        if code:
            # Jupyter would print the axes that a plotting call returns.
            only_draws = {output["kind"] for output in shown} == {"png"}
            cells.append(v4.new_code_cell(code.rstrip() + ";" * only_draws))
        cells += _prose(prose)
    notebook = v4.new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})
    nbformat.validate(notebook)
    return nbformat.writes(notebook)


def _prose(text: str) -> list[nbformat.NotebookNode]:
    return [v4.new_markdown_cell(LINK.sub(r"\1", text.strip()))] if text.strip() else []
