"""Write files whole or not at all."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def require_writable(flag: str, path: Path) -> None:
    target = _target(path)
    if str(path) == "-":
        raise ValueError(f"{flag} needs the name of a file; standard output is for the summary.")
    if not target.parent.is_dir() and not os.path.exists(path):
        raise ValueError(f"{flag}: there is no folder {path.parent}.")
    if os.path.exists(os.path.expanduser(path)) and not target.is_file():
        raise ValueError(f"{flag}: {path} is a folder or a device, not a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise ValueError(f"{flag}: {path} is read-only.")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise ValueError(f"{flag}: cannot write in {path.parent}: {error.strerror}.") from None


def is_same_file(one: Path, other: Path) -> bool:
    one, other = _target(one), _target(other)
    if one.exists() and other.exists():
        return one.samefile(other)
    # Many file systems ignore case, and a file that is not there yet cannot show whether this does.
    return one.exists() == other.exists() and str(one).casefold() == str(other).casefold()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft's path. The draft takes the place of `path` once it is complete."""
    target = _target(path)
    draft = target.with_name(f".isjax-{secrets.token_hex(8)}")
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _target(path: Path) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))
