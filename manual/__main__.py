"""Build the manual into site/. A failing example, a warning or a broken link fails the build."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from manual.pages import ROOT, all_pages
from manual.runs import KEPT, run_pages
from manual.sources import write_sources


def main() -> int:
    parser = argparse.ArgumentParser("python -m manual", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="run only these pages' code")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 4))
    options = parser.parse_args()
    pages = [page.resolve() for page in options.pages] or all_pages()
    if unknown := set(pages) - set(all_pages()):
        parser.error(f"{unknown.pop()} is not a page of the manual")
    if failed := run_pages(pages, options.jobs):
        sys.exit(f"The code failed in {', '.join(str(p.relative_to(ROOT)) for p in failed)}.")
    sources, trees, site = KEPT / "sources", KEPT / "doctrees", ROOT / "site"
    for folder in sources, trees, site:
        shutil.rmtree(folder, ignore_errors=True)
    write_sources(sources)
    folders = "--conf-dir", ROOT / "manual", "--doctree-dir", trees, sources, site
    if status := build_main(["--quiet", "--fail-on-warning", *map(str, folders)]):
        return status
    print(f"The manual is in {site / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
