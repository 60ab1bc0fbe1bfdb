"""One method on test problems, through the real master and simulated workers."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from mpiopt.job.problem import Problem, make_task
from mpiopt.job.settings import Settings
from mpiopt.master.loop import Master
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.simulated import SimulatedPool
from mpiopt.problems import problem_class
from mpiopt.problems.solved import SolvedProblem
from mpiopt.results.result import Ending, Status
from mpiopt.results.trial import Trial
from mpiopt.solver.solver import Solver

Norm = Literal["euclidean", "max"]


@dataclass(frozen=True)
class Experiment:
    """A method, a class, and the rules of a run.

    Attributes
    ----------
    cap
        The most trials for one problem.
    delta, norm
        A trial is a hit within `delta` of a minimizer: as a share of the box's diagonal, or with the max
        norm as a share of each side.
    until
        A problem ends at its first hit, or goes on to the method's own stop rule.
    uneven
        Evaluations take from 0.5 to 1.5 units of time, and not exactly one.
    synchronous
        Workers get new trials only when all have reported, as in the papers.
    """

    problem_class: str
    method: str
    options: Mapping[str, object] = field(default_factory=dict)
    workers: int = 1
    cap: int = 100_000
    delta: float = 0.01
    norm: Norm = "euclidean"
    until: Literal["hit", "stop"] = "hit"
    uneven: bool = False
    synchronous: bool = False

    @property
    def label(self) -> str:
        """The method with its options, as the command line takes it."""
        options = [
            f"{name}={'+'.join(map(str, value)) if isinstance(value, list) else value}"
            for name, value in self.options.items()
        ]
        return f"{self.method}:{','.join(options)}" if options else self.method


@dataclass
class Run:
    """How one problem went.

    Attributes
    ----------
    trials
        All that were made, with those that were still running at the first hit.
    hit
        The number of the first trial that was a hit.
    time
        On the simulated clock, of the result that ended the problem.
    deviations
        The distance from the best point to the nearest minimizer each time that it changed, after the
        count of trials over all the problems that were solved together. It starts at the box's centre.
    """

    number: int
    trials: int = 0
    hit: int | None = None
    time: float = 0.0
    deviations: list[tuple[int, float]] = field(default_factory=list)


def deviation(problem: SolvedProblem, norm: Norm) -> Callable[[Sequence[float]], float]:
    """Return a function for the distance to the nearest minimizer, as a share of the box."""
    widths = [high - low for low, high in problem.bounds]
    diagonal = math.hypot(*widths)

    def euclidean(minimizer: Sequence[float], x: Sequence[float]) -> float:
        return math.dist(x, minimizer) / diagonal

    def largest(minimizer: Sequence[float], x: Sequence[float]) -> float:
        return max([abs(a - b) / width for a, b, width in zip(x, minimizer, widths, strict=True)])

    each = [partial(largest if norm == "max" else euclidean, point) for point in problem.minimizers]
    return each[0] if len(each) == 1 else lambda x: min(distance(x) for distance in each)


def make_solver(experiment: Experiment, problem: SolvedProblem, index: int = 0) -> Solver:
    """Set up one problem, or raise InputError if the method cannot take it or the options."""
    task = make_task(Problem(problem, problem.bounds, jac=problem.gradient))
    solver = Solver(task, Settings(experiment.method, experiment.options), index)
    solver.budget = experiment.cap
    return solver


def solve(experiment: Experiment, numbers: Sequence[int]) -> list[Run]:
    """Solve some functions of the class together, as one series."""
    problems = problem_class(experiment.problem_class, numbers)
    solvers = [make_solver(experiment, problem, index) for index, problem in enumerate(problems)]
    distances = [deviation(problem, experiment.norm) for problem in problems]
    runs = [
        Run(number, deviations=[(0, distance([(low + high) / 2 for low, high in problem.bounds]))])
        for number, problem, distance in zip(numbers, problems, distances, strict=True)
    ]
    durations = random.Random(numbers[0])
    evaluator = Evaluator([solver.task.objective for solver in solvers])
    spread = 0.5 if experiment.uneven else 0.0
    pool = SimulatedPool(evaluator, experiment.workers, lambda _: 1 + spread * (2 * durations.random() - 1))
    master = Master(solvers, pool, Settings())
    master.synchronous = experiment.synchronous
    ends_at_hit = experiment.until == "hit"

    def score(trial: Trial) -> None:
        run, solver = runs[trial.problem], solvers[trial.problem]
        distance = distances[trial.problem](trial.x)
        if solver.ledger.best == run.trials:
            run.deviations.append((master.nfev, distance))
        run.trials += 1
        if not (run.hit and ends_at_hit):
            run.time = trial.start + trial.seconds
        if distance <= experiment.delta and not run.hit:
            run.hit = run.trials
            if ends_at_hit:
                solver.ending = Ending(Status.TARGET, "Hit a minimizer.")

    master.observers.append(score)
    with closing(pool):
        master.run()
    if master.error:
        raise master.error
    if master.stop:
        # The master turns Ctrl-C into an orderly stop, and half a run must not pass for a result.
        raise KeyboardInterrupt
    return runs
