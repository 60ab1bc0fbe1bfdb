"""The journal that a command reads, named directly or by its problem."""

import argparse
import contextlib
import os
from pathlib import Path

from mpiopt.journal.reader import is_journal
from mpiopt.problem_file.reader import journal_of
from mpiopt.system.errors import InputError

DEFAULT_FILE = "mpiopt.toml"


def add_journal_argument(parser: argparse.ArgumentParser) -> None:
    """Add the argument that `find_journal` takes."""
    text = (
        f"the journal, which is only read; or FILE.toml (default {DEFAULT_FILE}), CASE.pst, or model.py:loss"
    )
    parser.add_argument("journal", nargs="?", help=text)


def names_function(given: str) -> bool:
    """Tell whether an argument is of the form model.py:loss."""
    return (
        ":" in given and not os.path.exists(given) and not given.lower().endswith((".toml", ".pst", ".jsonl"))
    )


def journal_of_function(reference: str) -> str:
    """Return where the run of model.py:loss keeps its journal."""
    source, _, name = reference.rpartition(":")
    return f"{source.removesuffix('.py')}.{name}.journal.jsonl"


def find_journal(given: str | None) -> str | Path:
    """Return the journal that is given, or the one that `run` would use. No model is imported."""
    if given is None and not os.path.lexists(DEFAULT_FILE):
        here = ", ".join(sorted(path.name for path in Path().glob("*.journal.jsonl"))[:5])
        examples = f", such as {here}" if here else ""
        raise InputError(f"there is no {DEFAULT_FILE} here; name a problem file or a journal{examples}.")
    given = DEFAULT_FILE if given is None else given
    journal = Path(journal_of_function(given)) if names_function(given) else _of_problem_file(Path(given))
    if journal and not os.path.lexists(journal):
        raise InputError(
            f"{given} has no journal yet: there is no {journal}. After --journal, name that file."
        )
    return journal or given


def _of_problem_file(path: Path) -> Path | None:
    """Return None for what is no problem file, and leave it to the journal's reader to say what is wrong."""
    with contextlib.suppress(OSError):
        if path.is_file() and is_journal(path):
            return None
    if path.suffix.lower() in (".toml", ".pst"):
        return journal_of(path)
    with contextlib.suppress(InputError):
        if os.path.isfile(path) and path.suffix != ".jsonl" and path.stat().st_size:
            return journal_of(path)
    return None
