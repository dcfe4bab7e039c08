"""Write what Sphinx reads: each page with its outputs, its entries and its navigation."""

import base64
import hashlib
import os
import re
import shutil
from pathlib import Path

from manual.command import command_reference
from manual.examples import Output
from manual.notebooks import notebook_of
from manual.pages import CODE, DOCS, FENCE, LINK, ROOT, parts, read, site_pages
from manual.reference import with_entries
from manual.runs import kept_outputs


def write_sources(folder: Path) -> None:
    for page in site_pages():
        target, outputs = folder / _place(page), kept_outputs(page)
        target.parent.mkdir(parents=True, exist_ok=True)
        text = _with_outputs(_with_links(page, folder), outputs, folder)
        if page.parent.name == "tutorials":
            notebook = target.with_suffix(".ipynb")
            notebook.write_text(notebook_of(read(page), outputs), encoding="utf-8")
            link = f"{{download}}`Download this page as a notebook <{notebook.name}>`"
            text = text.replace("\n", f"\n\n{link}\n", 1)
        elif page == DOCS / "reference" / "command.md":
            text += f"\n{command_reference()}"
        elif page.parent.name == "reference":
            text = with_entries(page, text)
        elif page == DOCS / "index.md":
            text = text.replace("\n", f"\n{_navigation()}", 1)
        target.write_text(text, encoding="utf-8")


def _place(file: Path) -> Path:
    """The files at the top of the repository stand beside those of docs/."""
    if file == ROOT / "README.md":
        return Path("index.md")
    return file.relative_to(DOCS if file.is_relative_to(DOCS) else ROOT)


def _with_links(page: Path, folder: Path) -> str:
    """A file that is not a page comes along. Sphinx reports a link that leads nowhere."""

    def moved(link: re.Match[str]) -> str:
        name, mark, anchor = link[2].partition("#")
        if not (file := (page.parent / name).resolve()).is_file():
            return link[0]
        if file.suffix != ".md":
            (folder / _place(file)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, folder / _place(file))
        return f"[{link[1]}]({os.path.relpath(_place(file), _place(page).parent)}{mark}{anchor})"

    pieces = FENCE.split(read(page))
    pieces[::2] = (LINK.sub(moved, prose) for prose in pieces[::2])
    return "".join(pieces)


def _with_outputs(text: str, outputs: list[list[Output]], folder: Path) -> str:
    each = iter(outputs)

    def shown(code: re.Match[str]) -> str:
        below = [_output(output, folder) for output in next(each)]
        return "\n".join([code[0], *below]) if code["block"] else ""

    return CODE.sub(shown, text)


def _output(output: Output, folder: Path) -> str:
    content = output["content"]
    if output["kind"] == "text":
        return f"````{{code-block}} text\n:class: output\n\n{content}\n````\n"
    if output["kind"] == "html":
        return f'````{{raw}} html\n<div class="output rich">\n{content}\n</div>\n````\n'
    name = f"plot-{hashlib.sha256(content.encode()).hexdigest()[:12]}.png"
    (folder / name).write_bytes(base64.b64decode(content))
    title = output["title"].replace("'", "''")
    return f"```{{image}} /{name}\n:alt: '{title}'\n:class: plot\n:scale: 52%\n```\n"


def _navigation() -> str:
    trees = []
    for title, pages in parts().items():
        places = "\n".join(str(_place((DOCS / page).resolve())) for page in pages)
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{places}\n```\n")
    return "".join(trees)
