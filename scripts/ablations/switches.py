"""Ways to run a search without one of its stages or rules. The product itself has no such switches."""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest import mock


@dataclass(frozen=True)
class Switch:
    """A context in which a part is off, and the suites to measure that on."""

    off: Any
    suites: tuple[str, ...] = ()


@contextmanager
def _tuned(tuning, **values):
    before = {name: getattr(tuning, name) for name in values}
    vars(tuning).update(values)
    try:
        yield
    finally:
        vars(tuning).update(before)


def tuned(tuning, *suites, **values):
    """Return a switch that gives some tuning numbers the values at which their rule never acts."""
    return Switch(partial(_tuned, tuning, **values), suites)


def replaced(owner, method, *suites, result=None):
    """Return a switch that has a method do nothing but return a result."""
    return Switch(partial(mock.patch.object, owner, method, lambda *_: result), suites)
