"""The manual's pages, and the code in them."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
# A comment that starts with `assert` holds the prose to the output. It runs, and no reader sees it.
CODE = re.compile(
    r"^```python\n(?P<block>.*?)^```\n|^<!--\s+(?P<check>assert .*?)\s+-->\n",
    re.DOTALL | re.MULTILINE,
)
FENCE = re.compile(r"(^```.*?^```$)", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"\[([^\]\n]*)\]\((?!\w+:)([^)\s]+)\)")


class Block(NamedTuple):
    code: str
    line: int  # That of its first line in the page.


def site_pages() -> list[Path]:
    return [*sorted(DOCS.rglob("*.md")), ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"]


def all_pages() -> list[Path]:
    """The README is not on the site, which has a front page of its own, but its code runs too."""
    return [*site_pages(), ROOT / "README.md"]


def read(page: Path) -> str:
    return page.read_text(encoding="utf-8")


def blocks_of(text: str) -> list[Block]:
    return [
        Block(found[found.lastindex], text.count("\n", 0, found.start(found.lastindex)) + 1)
        for found in CODE.finditer(text)
    ]


def parts() -> dict[str, list[str]]:
    """The navigation: each section of the front page with a table of pages, and those pages."""
    _, *sections = re.split(r"^## (.*)$", read(DOCS / "index.md"), flags=re.MULTILINE)
    rows = re.compile(r"^\| \[[^\]]*\]\(([^)#]+\.md)\) \|", re.MULTILINE)
    listed = zip(sections[::2], map(rows.findall, sections[1::2]), strict=True)
    return {title: pages for title, pages in listed if pages}
