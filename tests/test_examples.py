"""What the manual's build shows under a block, and what stops it. `make docs` runs the pages."""

import traceback

import pytest

from manual import runs
from manual.examples import outputs_of
from manual.pages import blocks_of

pytestmark = pytest.mark.unoptimised


def outputs(*blocks, prose=""):
    text = "".join(f"Words.\n\n```python\n{block}\n```\n\n" for block in blocks) + prose
    return outputs_of(blocks_of(text), "page.md")


def test_blocks_share_their_names_and_show_what_they_print_and_end_with():
    shown = outputs("x = 6", "print('seven times')\n7 * x")
    assert [[each["content"] for each in block] for block in shown] == [[], ["seven times", "42"]]


def test_a_table_is_html_and_a_plot_is_shown_once_without_its_axes():
    table, plot, after = outputs(
        "import pandas as pd\n(table := pd.DataFrame({'a': [1, 2]}))",
        "table.plot(subplots=True, title=['Rising'])",
        "pass",
    )
    assert [(each["kind"], "<table" in each["content"]) for each in table] == [("html", True)]
    assert [(each["kind"], each["title"]) for each in plot] == [("png", "Plot: Rising")]
    assert after == []


def test_a_failure_points_at_the_line_of_the_page():
    with pytest.raises(ZeroDivisionError) as caught:
        outputs("x = 0", "y = 1\ny / x")
    assert traceback.extract_tb(caught.tb)[-1][:2] == ("page.md", 11)


def test_a_warning_fails():
    with pytest.raises(UserWarning, match="careful"):
        outputs("import warnings\nwarnings.warn('careful')")


def test_a_hidden_assertion_holds_the_prose_to_the_output():
    assert outputs("x = 2", prose="<!-- assert x == 2 -->\n") == [[], []]
    with pytest.raises(AssertionError):
        outputs("x = 3", prose="<!-- assert x == 2 -->\n")


def test_a_fit_with_a_note_fails_even_if_a_later_block_drops_it():
    model = "isjax.models.structural('y ~ level()', {'y': [1.0, -1.0] * 20})"
    with pytest.raises(AssertionError, match=r"fit is not sound.*boundary"):
        outputs(f"import isjax\nfit = isjax.fit({model})", "del fit")


def test_a_run_is_kept_until_the_code_or_the_installation_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "ROOT", tmp_path)
    monkeypatch.setattr(runs, "KEPT", tmp_path / "kept")
    monkeypatch.setattr(runs, "_installation", lambda: "first")
    (page := tmp_path / "page.md").write_text("```python\n6 * 7\n```\n")
    runs._run(page, "first")
    page.write_text("Other words.\n\n```python\n6 * 7\n```\n")
    assert runs._is_current(page)
    monkeypatch.setattr(runs, "_installation", lambda: "second")
    assert not runs._is_current(page)
    assert runs.kept_outputs(page) == [[{"kind": "text", "content": "42"}]]
    page.write_text("```python\n6 * 8\n```\n")
    assert runs.kept_outputs(page) == [[]]


def test_the_files_of_a_page_are_not_left_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs("open('saved.txt', 'w').close()")
    assert list(tmp_path.iterdir()) == []
