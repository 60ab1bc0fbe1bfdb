"""Runs for the papers' tables, kept on disk, and the comparison of their means with the published ones."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import partial

from comparison.solvers import direct
from comparison.suites import Task, run
from result_cache import ResultCache

from mpiopt.bench.experiment import Experiment, Run, deviation, solve
from mpiopt.bench.scores import mean_trials
from mpiopt.bench.table import table
from mpiopt.problems.classes import class_numbers, problem_class

TOLERANCE = 1.3
"""How far a mean may lie above the published one. Turning the curve alone moves a mean by 10 to 20%."""

DIRECT = {"direct": False, "direct-l": True}
"""SciPy's stand-ins for DIRECT, which go where a method's name does, and whether each is locally biased."""

_FLAGS = {"problem_class": "--class", "method": "--methods", "cap": "--max-evals"}


@dataclass(frozen=True)
class Figure:
    """A published class mean, and the experiment that stands beside it.

    A figure that is `checked` must stay under its `limit`, which is by default TOLERANCE times the
    published one. `fitted` names the settings that were chosen with the published figure in view.
    """

    title: str
    published: float
    experiment: Experiment
    checked: bool = False
    limit: float | None = None
    fitted: str = ""
    subset: int = 100
    together: bool = False


class Measurer:
    """Makes the runs that are not kept yet, and notes every check that fails."""

    def __init__(self, *, again: bool = False, whole: bool = False) -> None:
        self.whole = whole
        self.failures: list[str] = []
        self.checks = 0
        self._cache = ResultCache("papers")
        self._again = again
        self._fresh: set[str] = set()

    def numbers(self, experiment: Experiment, subset: int) -> range:
        """Return the first functions of the class, or all of them if no subsets are wanted."""
        return class_numbers(experiment.problem_class)[: None if self.whole else subset]

    def alone(self, experiment: Experiment, numbers: Iterable[int]) -> list[Run]:
        """Solve each function by itself."""
        return [self.together(experiment, [number])[0] for number in numbers]

    def together(self, experiment: Experiment, numbers: Sequence[int]) -> list[Run]:
        """Solve consecutive functions as one series."""
        key = f"{flags(experiment)} --functions {numbers[0]}-{numbers[-1]}"
        again = self._again and key not in self._fresh
        self._cache.fill(key, partial(_measure, experiment, numbers), again=again)
        self._fresh.add(key)
        return [Run(*entry) for entry in self._cache[key]]

    def check(self, what: str, value: float, limit: float) -> str:
        """Hold a value against its limit, and return the table's cell for that."""
        self.checks += 1
        if value <= limit:
            return f"{number(limit)}: met"
        self.failures.append(f"{what}: {number(value)} is above its limit of {number(limit)}")
        return f"{number(limit)}: **missed**"

    def compare(self, figures: Sequence[Figure]) -> str:
        """Return the table that sets each published mean beside the measured one."""
        rows = []
        for figure in figures:
            experiment, numbers = figure.experiment, self.numbers(figure.experiment, figure.subset)
            whole = numbers == class_numbers(experiment.problem_class)
            runs = (self.together if figure.together else self.alone)(experiment, numbers)
            mean, limit = mean_trials(experiment, runs), figure.limit or TOLERANCE * figure.published
            command = flags(experiment) + " --series" * figure.together
            rows.append(
                [
                    figure.title,
                    f"{figure.published:.10g}",
                    number(mean),
                    f"{solved(runs)} of {'' if whole else 'the first '}{len(runs)}",
                    self.check(command, mean, limit) if figure.checked else "",
                    figure.fitted,
                    f"`{command}`" if whole else f"`{command} --functions 1-{len(runs)}`",
                ]
            )
        return table(["Figure", "Published", "Measured", "Solved", "Limit", "Fitted", "`mpiopt bench`"], rows)


def flags(experiment: Experiment) -> str:
    """Return the flags that make `mpiopt bench` run an experiment."""
    words = []
    for field in fields(experiment):
        value = experiment.label if field.name == "method" else getattr(experiment, field.name)
        if field.name != "options" and value != field.default:
            flag = _FLAGS.get(field.name, f"--{field.name}")
            words.append(flag if value is True else f"{flag} {value}")
    return " ".join(words)


def solved(runs: Iterable[Run]) -> int:
    return sum(run.hit is not None for run in runs)


def number(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.4g}"


def _measure(experiment: Experiment, numbers: Sequence[int]) -> list[tuple[int, int, int | None, float]]:
    runs = [_direct(experiment, *numbers)] if experiment.method in DIRECT else solve(experiment, numbers)
    return [(run.number, run.trials, run.hit, run.time) for run in runs]


def _direct(experiment: Experiment, function_number: int) -> Run:
    (problem,) = problem_class(experiment.problem_class, [function_number])
    distance = deviation(problem, experiment.norm)
    task = Task(
        problem, problem.bounds, experiment.cap, [lambda x, _: distance(x.tolist()) <= experiment.delta]
    )
    hits = run(partial(direct, biased=DIRECT[experiment.method]), task, problem.name, experiment.cap)
    return Run(function_number, hits[0], hits[0]) if hits else Run(function_number, experiment.cap)
