"""The searches that `auto` builds for each kind of problem, all driven by one plain function."""

import math
from dataclasses import replace

import driving
import numpy as np

import mpiopt
from mpiopt.job.problem import make_task
from mpiopt.job.settings import Settings
from mpiopt.solver.assembly import make_search


def as_fit(x, outcome):
    return replace(outcome, value=abs(outcome.value), residuals=np.array([math.sqrt(abs(outcome.value))]))


def with_limit(x, outcome):
    return replace(outcome, constraints=(sum(x) / len(x) - 0.9,))


def with_equality(x, outcome):
    return replace(outcome, equalities=(x[0] - x[-1],), tolerance=1e-6)


def as_front(x, outcome):
    return replace(outcome, value=math.nan, objectives=(outcome.value, abs(x[0] - 0.35)))


# The arguments that state each kind of problem, and what its outcomes have besides a plain one's value.
ENGINES = {
    "fit": ({"residuals": True}, as_fit),
    "constraints": ({"constraints": 1}, with_limit),
    "equalities": ({"equalities": 1}, with_equality),
    "noisy": ({"noisy": True}, lambda x, outcome: outcome),
    "front": ({}, as_front),
}


class Engine:
    """Passes calls on to a search. It answers the repeats that the search asks for, so no caller sees one."""

    def __init__(self, name, dimension):
        keywords, self._complete = ENGINES[name]
        task = make_task(mpiopt.Problem(sum, [(0, 1)] * dimension, **keywords), pareto=name == "front")
        self._search, self._outcomes = make_search(task, Settings(), task.space), {}

    def __getattr__(self, name):
        return getattr(self._search, name)

    def ask(self):
        point, ticket = self._search.ask()
        if self._search.repeats(ticket):
            self._search.tell(ticket, self._outcomes[tuple(point)])
            return self.ask()
        return point, (point, ticket)

    def tell(self, ticket, outcome):
        self._search.tell(ticket[1], self._completed(ticket[0], outcome))

    def add(self, point, outcome):
        self._search.add(point, self._completed(point, outcome))

    def _completed(self, point, outcome):
        self._outcomes[tuple(point)] = outcome if outcome.cause else self._complete(point, outcome)
        return self._outcomes[tuple(point)]


def make(name, dimension, **options):
    return Engine(name, dimension) if name in ENGINES else driving.make(name, dimension, **options)
