"""The Python in the README, the manual and the notebooks runs as written."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def python_in(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    return ["".join(c["source"]) for c in json.loads(text)["cells"] if c["cell_type"] == "code"]


PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("notebooks/*.ipynb")),
]


@pytest.fixture(autouse=True)
def _leave_no_files_or_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("path", [p for p in PAGES if python_in(p)], ids=lambda path: path.name)
def test_examples_run_and_their_fits_are_sound(path):
    names = {}
    for block in python_in(path):
        exec(block, names)
    for fit in (value for value in names.values() if isinstance(value, names["isjax"].Fit)):
        assert (fit.converged, fit.notes) == (True, ())
