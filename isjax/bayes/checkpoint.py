"""Keep a run in a file, so that it can go on in another process.

The file is NumPy's .npz, without pickle: `format`, a `fingerprint` of the run, and its arrays.
"""

import hashlib
import zipfile
import zlib
from contextlib import suppress
from dataclasses import fields, is_dataclass
from io import BytesIO
from pathlib import Path
from tokenize import TokenError
from typing import Any

import jax
import numpy as np
from numpy.lib.format import read_array

from isjax._files import replacing, require_writable
from isjax.bayes.evaluator import Evaluator
from isjax.bayes.particles import given_particles
from isjax.bayes.request import Request
from isjax.bayes.samplers import Kept

FORMAT = 1
# What changed bytes can cause in a reader of zip files and of NumPy's headers.
_UNREADABLE = (
    *(zipfile.BadZipFile, zlib.error, TokenError, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, KeyError, SyntaxError),
)
# A checkpoint begins with the zip header of its first array, which has the name at this place.
_ZIP, _FIRST_NAME, _NAME_PLACE = b"PK\x03\x04", b"format.npy", 30
_LONGEST_EXTRA = 28


class CheckpointWarning(UserWarning):
    """A run goes on, but its checkpoint could not be written."""


def fingerprint(request: Request, evaluator: Evaluator) -> str:
    """Of all that decides the draws, except their number."""
    target, digest = evaluator.target, hashlib.sha256()
    for leaf in jax.tree.leaves((request.model, given_particles(request))):
        digest.update(np.asarray(leaf, float).tobytes())
    # A joint prior has no text, so it is known by some of its values.
    positions = target.position() + np.random.default_rng(0).normal(size=(32, len(target.labels)))
    priors = [f"{log_prior:.6g}" for log_prior in evaluator.params(positions)[1]]
    settings = [getattr(request, k) for k in ("sampler", "warmup", "sobol", "antithetic")]
    settings.append(_choices(request.method))
    settings += ["dynamic"] * request.is_dynamic
    held = sorted(target._coordinates.fixed.items())
    numbers = int(request.seed), int(request.chains)
    digest.update(
        repr((request.model.title, target.labels, held, priors, settings, numbers)).encode()
    )
    return digest.hexdigest()


def _choices(method: Any) -> Any:
    """Options at their defaults are left out, so that adding one keeps old checkpoints valid."""
    if not is_dataclass(method):
        return method
    pairs = [(field, getattr(method, field.name)) for field in fields(method)]
    return type(method).__name__, [
        (f.name, _choices(value)) for f, value in pairs if value != f.default
    ]


def peek(path: Path) -> list[str]:
    """The names of its arrays. `load` says what is wrong with a file that has none."""
    with suppress(*_UNREADABLE), zipfile.ZipFile(path) as file:
        return [name.removesuffix(".npy") for name in file.namelist()]
    return []


def load(path: Path, expected: str) -> Kept:
    """Nothing, if there is no such file yet."""
    require_writable("checkpoint", path)
    if not path.exists():
        return {}
    content = path.read_bytes()
    try:
        kept = _arrays(content)
        version, found = int(kept.pop("format")), str(kept.pop("fingerprint"))
    except _UNREADABLE:
        if not _begins_as_checkpoint(content):
            raise ValueError(f"{path} is not a checkpoint of isjax. Choose another name.") from None
        raise ValueError(
            f"The checkpoint {path} is damaged: it was cut short or changed. Restore a copy, or "
            "delete it to start anew."
        ) from None
    if version != FORMAT:
        raise ValueError(f"{path} is from a newer isjax, with format {version}. Upgrade isjax.")
    if found != expected:
        raise ValueError(
            f"{path} holds a run with other data, priors, settings or seed. Only the number of "
            "draws may change. To start anew, choose another name."
        )
    return kept


def _arrays(content: bytes) -> Kept:
    """Each array is read whole before it is parsed, so that its checksum is tested."""
    with zipfile.ZipFile(BytesIO(content)) as archive:
        # A wrong length in the list of arrays makes the rest of that list pass for a comment.
        if any(entry.comment or len(entry.extra) > _LONGEST_EXTRA for entry in archive.infolist()):
            raise zipfile.BadZipFile
        return {
            name.removesuffix(".npy"): read_array(BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }


def _begins_as_checkpoint(content: bytes) -> bool:
    """As far as it goes: an empty file does."""
    name = content[_NAME_PLACE : _NAME_PLACE + len(_FIRST_NAME)]
    return _ZIP.startswith(content[: len(_ZIP)]) and _FIRST_NAME.startswith(name)


def save(path: Path, identity: str, kept: Kept) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, format=FORMAT, fingerprint=identity, **kept)  # type: ignore[arg-type]
