"""How a point stands to each of its constraints."""

from enum import StrEnum
from typing import NamedTuple


class State(StrEnum):
    """The words that the summary, the report and `--json` use."""

    BINDS = "binds"
    HOLDS = "holds"
    RULES_OUT = "holds, but rules out a better point"
    VIOLATED = "violated"
    UNKNOWN = "not known"


class Standing(NamedTuple):
    """One constraint at one point. `value` is NaN where it was not computed."""

    name: str
    value: float
    relation: str
    limit: float
    state: State

    def cells(self) -> tuple[str, str, str, str]:
        """Return the name, the value, the limit and the state, as text."""
        words = {"<=": "at most", "<": "below", ">=": "at least", ">": "above"}[self.relation]
        value, limit = ("?" if number != number else f"{number:.7g}" for number in (self.value, self.limit))
        return self.name, value, f"{words} {limit}", self.state

    def __str__(self) -> str:
        return "{}: {} ({}), {}".format(*self.cells())
