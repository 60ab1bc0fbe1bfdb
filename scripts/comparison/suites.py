"""The sets of problems on which solvers are compared, and how a run is scored."""

import json
import math
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from mpiopt.problems import problem_class

FIRST_HIT_CAP = 100_000
GAPS = np.logspace(2, -6, 41).tolist()

Objective = Callable[[np.ndarray], float]
Bounds = Sequence[tuple[float, float]]
Solver = Callable[[Objective, Bounds, int, int], object]
"""Called with the objective, bounds, budget and a seed. The objective ends the run by raising."""


@dataclass(frozen=True)
class Task:
    """A problem with its goals, each of which tests a point and its value, from the easiest on."""

    function: Objective
    bounds: Bounds
    budget: int
    goals: Sequence[Callable[[np.ndarray, float], bool]]


@dataclass(frozen=True)
class Suite:
    """Named problems, which are built only when they are run."""

    title: str
    tasks: dict[str, Callable[[], Task]]
    first_hit: bool


class Finished(BaseException):
    """Ends a run from inside the objective. Some solvers would swallow an `Exception`."""


def run(solver: Solver, task: Task, name: str, cap: int = FIRST_HIT_CAP) -> list[int]:
    """Return the number of the evaluation that reached each goal, for as many as were reached.

    The count is kept here, since some solvers overshoot their budgets. A solver that stops early starts
    again with a new seed, for as long as that makes it evaluate something.
    """
    reached: list[int] = []
    count, budget, function, goals = 0, min(task.budget, cap), task.function, task.goals

    def counted(x: np.ndarray) -> float:
        nonlocal count
        if count == budget or len(reached) == len(goals):
            raise Finished
        count += 1
        value = function(x)
        while len(reached) < len(goals) and goals[len(reached)](x, value):
            reached.append(count)
        return value

    seed, before = zlib.crc32(name.encode()) % 10**6 + 1, -1
    with suppress(Finished):
        while before < count < budget and len(reached) < len(goals):
            before, seed = count, seed + 1
            solver(counted, task.bounds, budget - count, seed)
    return reached


def mean_first_hit(runs: Sequence[list[int]], cap: int = FIRST_HIT_CAP) -> tuple[float, int]:
    """Return the mean count, with unsolved problems at the cap, and the number of those."""
    return float(np.mean([hits[0] if hits else cap for hits in runs])), sum(not hits for hits in runs)


def target_share(runs: Sequence[list[int]]) -> float:
    """Return the share of all gaps that were reached."""
    return sum(map(len, runs)) / (len(GAPS) * len(runs))


def _first_hit_task(name: str, number: int) -> Task:
    (function,) = problem_class(name, [number])
    (minimizer,) = function.minimizers
    radius = 0.01 * math.dist(*zip(*function.bounds, strict=True))
    goals = [lambda x, _: math.dist(x.tolist(), minimizer) <= radius]
    return Task(function, function.bounds, FIRST_HIT_CAP, goals)


def _gap_goals(minimum: float, unit: float) -> list[Callable[[np.ndarray, float], bool]]:
    return [lambda _, value, gap=gap: value - minimum <= gap * unit for gap in GAPS]


def bbob_task(number: int, dimension: int, instance: int) -> Task:
    import cocoex

    function = cocoex.BareProblem("bbob", number, dimension, instance)
    return Task(function, [(-5.0, 5.0)] * dimension, 200 * dimension, _gap_goals(function.best_value(), 1))


@cache
def nist_fits() -> dict[str, Any]:
    return {fit["name"]: fit for fit in json.loads(Path(__file__).with_name("nist.json").read_text())["fits"]}


def _nist_task(name: str) -> Task:
    fit = nist_fits()[name]
    model, observed = compile(fit["model"], name, "eval"), np.array(fit["y"])
    known = {"x": np.array(fit["x"]), "exp": np.exp, "sin": np.sin, "cos": np.cos, "pi": np.pi}

    def squares(b: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            residuals = observed - eval(model, known, {f"b{i}": value for i, value in enumerate(b, 1)})
            return float(residuals @ residuals)

    bounds, certified = [tuple(pair) for pair in fit["bounds"]], fit["certified_rss"]
    return Task(squares, bounds, 500 * len(bounds), _gap_goals(certified, certified))


def _class(title: str, name: str, numbers: range) -> Suite:
    return Suite(title, {f"{name}/{n}": partial(_first_hit_task, name, n) for n in numbers}, first_hit=True)


def _bbob(title: str, instances: Sequence[int]) -> Suite:
    tasks = {
        f"bbob/f{number}/{dimension}/{instance}": partial(bbob_task, number, dimension, instance)
        for instance in instances
        for dimension in (2, 3, 5, 10)
        for number in range(1, 25)
    }
    return Suite(title, tasks, first_hit=False)


GKLS = {
    f"gkls-{n}-{kind}": _class(f"{n}-D {kind}", f"gkls-{n}-{kind}", range(1, 101))
    for n in (2, 3, 4, 5)
    for kind in ("simple", "hard")
}
SHARES = {
    "bbob": _bbob("BBOB", (1, 2)),
    "nist": Suite("NIST", {f"nist/{n}": partial(_nist_task, n) for n in nist_fits()}, first_hit=False),
}
HELD_OUT = {
    **{
        f"held-{n}-{kind}": _class(f"{n}-D {kind}, 101-150", f"gkls-{n}-{kind}", range(101, 151))
        for n, kind in [(2, "simple"), (2, "hard"), (3, "hard"), (4, "simple"), (5, "simple")]
    },
    **{
        f"held-{n}-other": _class(f"{n}-D, d {d}, r {r}, {m} minima", f"gkls-{n}-{d}-{r}-{m}", range(1, 51))
        for n, d, r, m in [(2, 0.75, 0.15, 30), (3, 0.8, 0.15, 20), (4, 0.75, 0.25, 25), (5, 0.8, 0.35, 15)]
    },
    "held-grishagin": _class("Grishagin", "grishagin", range(1, 101)),
    "held-bbob": _bbob("BBOB, instances 3 and 4", (3, 4)),
}
SUITES = GKLS | SHARES | HELD_OUT
