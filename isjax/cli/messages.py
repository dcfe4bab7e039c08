"""Warnings, errors and exit statuses. They go to standard error, and results to standard output."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 3, 130
# What a file, a formula or a flag can cause.
MISTAKES = (ValueError, TypeError, ArithmeticError, OSError, MemoryError)


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def describe(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Try fewer rows, states or draws."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Print each warning once, and the user's mistakes as sentences without a traceback."""
    seen: set[str] = set()

    def show(message: Warning | str) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tell(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        # What one library says to another is not the user's to mend. pyparsing's are of both kinds.
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.showwarning = lambda message, *_: show(message)
        try:
            yield
        except MISTAKES as error:
            tell(f"Error: {describe(error)}")
            raise typer.Exit(BAD_INPUT) from None
        except KeyboardInterrupt:
            tell("Interrupted.")
            raise typer.Exit(INTERRUPTED) from None
