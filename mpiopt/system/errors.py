"""The errors that end a run, and the wording that they share."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something that the user gave is wrong. The message is one line, and names the culprit."""


class RunError(RuntimeError):
    """The input was accepted, but the run cannot go on."""


class WorkerWarning(UserWarning):
    """What only a worker can notice. Under MPI the first worker alone gives it, and shows it itself."""


@contextmanager
def prefixed(start: str) -> Iterator[None]:
    """Begin the message of an `InputError` from within the block with what it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{start}{error}") from None


def expect(name: str, value: object, holds: object, wanted: str) -> None:
    """Refuse a value unless a condition holds, and say what is wanted."""
    if not holds:
        raise InputError(f"{name} must be {wanted}, not {reprlib.repr(value)}.")


def unknown(kind: str, given: object, valid: Iterable[str]) -> InputError:
    """Make the error for a name that is not among the valid ones, with the nearest as a suggestion."""
    names = list(valid)
    near = difflib.get_close_matches(str(given).lower(), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"unknown {kind} {given!r}.{hint} Valid: {', '.join(names) or 'none'}.")


def missing_extra(feature: str, package: str, extra: str) -> ImportError:
    """Make the error for an optional dependency that is not installed."""
    return ImportError(
        f"{feature} needs {package}: run `pip install {package}`, "
        f'or `pip install ".[{extra}]"` in a clone of mpiopt.'
    )
