"""The manual's links lead somewhere, and its names are those of the package."""

import re
from importlib import import_module
from types import ModuleType

import pytest

import isjax
from manual import reference
from manual.pages import DOCS, ROOT, all_pages, blocks_of, parts, read, site_pages


def prose_of(path):
    return re.sub(r"```.*?```", "", read(path), flags=re.DOTALL)


def anchors_of(path):
    """As GitHub makes them: a repeated heading gets a number."""
    headings = re.findall(r"^#+ (.*)", prose_of(path), re.MULTILINE)
    slugs = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {f"{s}-{n}" if (n := slugs[:i].count(s)) else s for i, s in enumerate(slugs)}


def resolves(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors_of(target))


@pytest.mark.parametrize("page", all_pages(), ids=lambda page: str(page.relative_to(ROOT)))
def test_relative_links_resolve(page):
    without_code = re.sub(r"`[^`\n]*`", "", prose_of(page))
    links = re.findall(r"\]\((?!\w+:)([^)\s]+)\)", without_code)
    assert [link for link in links if not resolves(link, page)] == []


def test_the_api_page_lists_exactly_the_public_names():
    _, *pieces = re.split(r"^## `(.*)`$", prose_of(ROOT / "docs" / "api.md"), flags=re.MULTILINE)
    listed = {
        module: sorted(re.findall(r"^\| \[`(\w+)`\]", table, re.MULTILINE))
        for module, table in zip(pieces[::2], pieces[1::2], strict=True)
    }
    inner = [f"isjax.{n}" for n in isjax.__all__ if isinstance(getattr(isjax, n), ModuleType)]
    assert listed == {name: sorted(import_module(name).__all__) for name in ("isjax", *inner)}


def test_the_front_page_puts_every_page_in_one_of_four_parts():
    assert list(parts()) == ["Tutorials", "How-to guides", "Explanation", "Reference"]
    listed = [(DOCS / page).resolve() for pages in parts().values() for page in pages]
    assert sorted([*listed, DOCS / "index.md"]) == sorted(site_pages())


def test_every_public_name_has_one_entry_with_an_example_that_uses_it():
    entries = []
    for page in DOCS.glob("reference/*.md"):
        _, *pieces = reference.HEADING.split(read(page))
        entries += zip(pieces[::2], pieces[1::2], strict=True)
    assert sorted(name for name, _ in entries) == sorted(reference.public_names())
    for name, text in entries:
        use = rf"(\.|import .*)\b{name.rpartition('.')[2]}\b"
        assert any(re.search(use, block.code) for block in blocks_of(text)), name


def test_a_name_without_a_heading_joins_the_page_of_its_neighbours(monkeypatch):
    names = reference.public_names() | {"isjax.kalman.newcomer": isjax.kalman.smooth}
    monkeypatch.setattr(reference, "public_names", lambda: names)
    page = DOCS / "reference" / "kalman.md"
    assert reference.unplaced_names() == {page: ["isjax.kalman.newcomer"]}
    assert "{py:function} newcomer(model, y)" in reference.with_entries(page, read(page))


def test_an_entry_has_the_arguments_the_shapes_and_the_results():
    assert "- `max_draws` (*int*): Where the fit takes draws" in reference.entry("isjax.fit")
    assert "**Returns:** A `SeriesFit`" in reference.entry("isjax.fit")
    assert "- `t_dof`" in reference.entry("isjax.QuadratureEIS")
    assert "- `*results`" in reference.entry("isjax.compare")
    assert "`states` (*array of shape (draws, time, states)*)" in reference.entry(
        "isjax.kalman.Draws"
    )
    assert "{py:method} smoothed(of=None, level=0.9" in reference.entry("isjax.SeriesFit")


def test_every_public_name_has_a_docstring_of_its_own():
    for name, value in reference.public_names().items():
        assert value.__doc__, name
        # A dataclass or a named tuple without one is given its signature.
        assert not value.__doc__.startswith(f"{value.__name__}("), name
