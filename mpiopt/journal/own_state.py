"""Captured values that an objective was seen to change by itself, such as a log among its arguments.

A second run in the same process, as in a notebook, finds them changed although the problem is the same. The
journal keeps the values that they had at first, which are those that a new process has again.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpiopt.job.problem import Task
from mpiopt.journal.reader import Journal
from mpiopt.journal.writer import describe

Descriptions = list[dict[str, Any]]

_names: dict[tuple[Path, str], set[str]] = defaultdict(set)
"""By journal and problem."""


def note_own_state(path: Path, before: Descriptions, tasks: Sequence[Task]) -> None:
    """Remember the values that changed in the course of a run."""
    with suppress(Exception):  # whatever the objective has collected, it must not cost the result
        for old, new in zip(before, describe(tasks), strict=True):
            changed = new["objective"]["state"].items() - old["objective"]["state"].items()
            _names[path.resolve(), old["name"]].update(name for name, _ in changed)


def restore_own_state(journal: Journal, descriptions: Descriptions) -> None:
    """Describe those values as the journal has them."""
    path = journal.path.resolve()
    for description in descriptions:
        if record := journal.records.get(description["name"]):
            state, first = description["objective"]["state"], record.description["objective"]["state"]
            state.update({name: first[name] for name in _names[path, description["name"]] & first.keys()})
        else:
            _names.pop((path, description["name"]), None)
