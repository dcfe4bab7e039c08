"""The entries of the reference, in MyST, from the docstrings and annotations of public names."""

import enum
import inspect
import re
import textwrap
import typing
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache, cached_property
from itertools import accumulate
from pathlib import Path
from types import ModuleType, UnionType
from typing import Any

from jaxtyping import PRNGKeyArray

import isjax
from isjax.methods.base import Method
from isjax.methods.importance import ImportanceSampling
from manual.pages import DOCS, read

# Under a heading that is a public name, the build puts that name's entry.
HEADING = re.compile(r"^#+ `(isjax\.[\w.]+)`\n", re.MULTILINE)
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?: {4}.*\n|\n(?= {4}))+)", re.M)
_ITEM = re.compile(r"^(\*?\w[\w, ]*): (.*(?:\n {4}.*)*)", re.MULTILINE)
# The options that the importance samplers share are listed once, under this one.
_FULLEST = "QuadratureEIS"


@cache
def public_names() -> dict[str, Any]:
    names = {f"isjax.{name}": getattr(isjax, name) for name in isjax.__all__}
    modules = {path: value for path, value in names.items() if isinstance(value, ModuleType)}
    return names | {f"{path}.{k}": getattr(m, k) for path, m in modules.items() for k in m.__all__}


def unplaced_names() -> dict[Path, list[str]]:
    """Names that have no heading yet, by the page of the name that is defined nearest to each."""
    placed = {n: page for page in DOCS.glob("reference/*.md") for n in HEADING.findall(read(page))}
    # The module that defines each name, and the packages that hold it.
    homes = {
        name: set(accumulate(inspect.getmodule(value).__name__.split(".")))
        for name, value in public_names().items()
    }
    found: dict[Path, list[str]] = {}
    for name in sorted(homes.keys() - placed.keys()):
        shared = {n: len(homes[name] & homes.get(n, set())) for n in sorted(placed)}
        found.setdefault(placed[max(shared, key=shared.__getitem__)], []).append(name)
    return found


def with_entries(page: Path, text: str) -> str:
    text += "".join(f"\n## `{name}`\n" for name in unplaced_names().get(page, ()))
    return HEADING.sub(lambda heading: f"{heading[0]}\n{entry(heading[1])}\n", text)


def entry(path: str) -> str:
    value = public_names()[path]
    if isinstance(value, ModuleType):
        return f"{inspect.getdoc(value).partition(chr(10))[0]}\n"
    module, _, name = path.rpartition(".")
    if isinstance(value, type):
        return _directive("class", *_class(name, value), module)
    return _directive("function", name + _signature(value), _function(value), module)


def members_of(kind: type) -> dict[str, Any]:
    """The properties and methods that are for users. An estimator's are for isjax alone."""
    if issubclass(kind, Method):
        return {}
    return {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith(("_", "tree_"))
        and (isinstance(member, property | cached_property) or inspect.isfunction(member))
    }


def _directive(kind: str, signature: str, body: list[str], module: str = "") -> str:
    """A member's fence is shorter than that of its class, which it stands in."""
    fence, options = ("`````", f":module: {module}\n") if module else ("````", "")
    paragraphs = "\n\n".join(filter(None, body))
    return f"{fence}{{py:{kind}}} {signature}\n{options}\n{paragraphs}\n{fence}\n"


def _function(function: Any) -> list[str]:
    prose, sections = _parsed(inspect.getdoc(function) or "")
    signature = inspect.signature(function)
    types = {name: each.annotation for name, each in signature.parameters.items()}
    result = " ".join(sections.get("Returns", "").split())
    result = result or _in_words(signature.return_annotation)
    return [
        prose,
        _listed("Arguments", _items(sections.get("Args", "")), types),
        f"**Returns:** {result}" if result else "",
        _listed("Raises", _items(sections.get("Raises", "")), {}),
    ]


def _class(name: str, kind: type) -> tuple[str, list[str]]:
    prose, sections = _parsed(kind.__doc__ or "")
    if issubclass(kind, enum.Enum):
        messages = {member.name: f"Code {member.value}. {member.message}" for member in kind}
        return name, [prose, _listed("Values", messages, {})]
    public = {value: path for path, value in public_names().items()}
    bases = [base for base in kind.__bases__ if base in public and not issubclass(base, Method)]
    body = [prose, *(f"It also has all that {{py:class}}`{public[base]}` has." for base in bases)]
    types = {k: v for k, v in inspect.get_annotations(kind).items() if not k.startswith("_")}
    arguments = _arguments(kind)
    if (
        issubclass(kind, Method)
        or arguments
        or (is_dataclass(kind) and not kind.__dataclass_params__.init)
    ):
        name += _signature(kind)
    attributes = _items(sections.get("Attributes", ""))
    if not issubclass(kind, Method):
        named = {*", ".join(attributes).split(", "), *(f.name for b in bases for f in fields(b))}
        attributes |= {field: "" for field in types if field not in named}
    body += [_listed("Arguments", arguments, types), _listed("Attributes", attributes, types)]
    if _shares_options(kind):
        body.append(f"Its other options are those of {{py:class}}`isjax.{_FULLEST}`.")
    return name, [*body, *_members(kind)]


def _arguments(kind: type) -> dict[str, str]:
    """An option that a class inherits is described where it is declared."""
    found: dict[str, str] = {}
    for base in [kind] if _shares_options(kind) else kind.__mro__:
        found |= {
            names: text
            for names, text in _items(_parsed(base.__doc__ or "")[1].get("Args", "")).items()
            if names not in found and names != "Other options"
        }
    return found


def _shares_options(kind: type) -> bool:
    return issubclass(kind, ImportanceSampling) and kind.__name__ != _FULLEST


def _members(kind: type) -> Iterator[str]:
    for name, member in members_of(kind).items():
        if inspect.isfunction(member):
            yield _directive("method", name + _signature(member), _function(member))
        else:
            getter = member.fget if isinstance(member, property) else member.func
            words = _in_words(inspect.signature(getter).return_annotation)
            prose = _parsed(inspect.getdoc(getter) or "")[0]
            yield _directive("attribute", name, [f"{f'(*{words}*) ' if words else ''}{prose}"])


def _signature(function: Any) -> str:
    """Without annotations, which the lists of arguments give in words."""
    parameters = inspect.signature(function).parameters
    plain = [each.replace(annotation=each.empty) for k, each in parameters.items() if k != "self"]
    return re.sub(r"<factory>|<function .*? at \w+>", "...", str(inspect.Signature(plain)))


def _parsed(docstring: str) -> tuple[str, dict[str, str]]:
    """The prose, and the text of each section."""
    text = inspect.cleandoc(docstring) + "\n"
    sections = {title: textwrap.dedent(body) for title, body in _SECTION.findall(text)}
    paragraphs = _SECTION.sub("", text).strip().split("\n\n")
    return "\n\n".join(map(_paragraph, paragraphs)), sections


def _paragraph(text: str) -> str:
    """Equations are indented, or aligned by spaces."""
    return f"```text\n{textwrap.dedent(text)}\n```" if "   " in text else _escaped(text)


def _escaped(text: str) -> str:
    """Outside backticks, a docstring's stars and brackets are not Markdown's."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    pieces[::2] = (re.sub(r"([*<\[$])", r"\\\1", piece) for piece in pieces[::2])
    return "".join(pieces)


def _items(section: str) -> dict[str, str]:
    return {names: _escaped(text) for names, text in _ITEM.findall(section)}


def _listed(title: str, items: dict[str, str], types: dict[str, Any]) -> str:
    lines = []
    for names, text in items.items():
        words = _in_words(types.get(names))
        head = ", ".join(f"`{name}`" for name in names.split(", ")) + f" (*{words}*)" * bool(words)
        lines.append(f"- {head}: {text}" if text else f"- {head}")
    return f"**{title}**\n\n" + "\n".join(lines) if lines else ""


def _in_words(annotation: Any) -> str:
    """An array's shape, or a type that a user knows. It is empty for any other."""
    if annotation == PRNGKeyArray:
        return "JAX random key"
    if (axes := getattr(annotation, "dim_str", None)) is not None:
        axes = ", ".join(re.sub(r"^\*(\w+)", r"\\[\1\\]", axis) for axis in axes.split())
        return "array" if axes == "..." else f"array of shape ({axes})" if axes else "scalar array"
    origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, UnionType):
        words = [_in_words(each) for each in inner if each is not type(None)]
        return " or ".join(dict.fromkeys(words)) if all(words) else ""
    kind = origin or annotation
    if not isinstance(kind, type):
        return ""
    is_known = kind.__module__.partition(".")[0] in ("builtins", "pandas")
    if is_known or any(kind is value for value in public_names().values()):
        return kind.__name__
    return {"Mapping": "dict", "Sequence": "list", "Callable": "function"}.get(kind.__name__, "")
