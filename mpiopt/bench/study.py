"""Several experiments on one class, and their results as tables and as data for JSON."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from statistics import fmean
from typing import Any

from mpiopt.bench.experiment import Experiment, Run
from mpiopt.bench.scores import deviations, mean_trials, one_by_one, solved_within
from mpiopt.bench.table import table

Job = tuple[Experiment, Sequence[int]]
SolveAll = Callable[[Sequence[Job]], list[list[Run]]]

TOGETHER, ONE_BY_ONE = "together", "one by one"


@dataclass(frozen=True)
class Row:
    """An experiment's runs. `scheme` is empty unless the class was solved as a series."""

    experiment: Experiment
    runs: list[Run]
    scheme: str = ""

    @property
    def solved(self) -> int:
        """The number of problems with a hit."""
        return sum(run.hit is not None for run in self.runs)

    @property
    def time(self) -> float:
        """On the simulated clock: the mean for one problem, or the whole of a series."""
        return max(run.time for run in self.runs) if self.scheme else fmean(run.time for run in self.runs)

    @property
    def title(self) -> str:
        """What tells this row from the others."""
        workers = f"{self.experiment.workers} workers" if self.experiment.workers > 1 else ""
        return ", ".join(filter(None, [self.experiment.label, workers, self.scheme]))


def study_separately(experiments: Sequence[Experiment], numbers: Sequence[int], solve: SolveAll) -> list[Row]:
    """Solve each function alone, with all of an experiment's workers."""
    runs = iter(solve([(experiment, [number]) for experiment in experiments for number in numbers]))
    return [Row(experiment, [next(runs)[0] for _ in numbers]) for experiment in experiments]


def study_series(experiments: Sequence[Experiment], numbers: Sequence[int], solve: SolveAll) -> list[Row]:
    """Solve the functions together, and one by one with a worker for each."""
    serial = {experiment.label: replace(experiment, workers=1) for experiment in experiments}
    # The long jobs go first, so that over MPI the short ones fill the gaps.
    jobs: list[Job] = [(experiment, numbers) for experiment in experiments]
    jobs += [(experiment, [number]) for experiment in serial.values() for number in numbers]
    results = iter(solve(jobs))
    together = [next(results) for _ in experiments]
    alone = {label: [next(results)[0] for _ in numbers] for label in serial}
    rows = []
    for experiment, runs in zip(experiments, together, strict=True):
        rows.append(Row(experiment, runs, TOGETHER))
        rows.append(Row(experiment, one_by_one(alone[experiment.label], experiment.workers), ONE_BY_ONE))
    return rows


def as_text(rows: Sequence[Row]) -> str:
    """Return the means, then the operational characteristics or a series' deviations."""
    experiment, count = rows[0].experiment, len(rows[0].runs)
    reach = "each side of the box" if experiment.norm == "max" else "the box's diagonal"
    ending = (
        f"Runs end at the first hit; one with none counts as {experiment.cap} trials."
        if experiment.until == "hit"
        else f"Runs end by the method's own rule, or at {experiment.cap} trials."
    )
    heading = (
        f"{experiment.problem_class}, {count} of its functions, on simulated workers.\n"
        f"A hit is a trial no further from a minimizer than {experiment.delta:g} of {reach}.\n{ending}"
    )
    return "\n\n".join([heading, _means(rows), _deviations(rows) if rows[0].scheme else _solved(rows)])


def as_data(row: Row) -> dict[str, Any]:
    """Return the settings and every result of a row."""
    costs = sorted(run.trials for run in row.runs if run.hit)
    data = {"max_evals" if key == "cap" else key: value for key, value in asdict(row.experiment).items()}
    data |= {
        "functions": len(row.runs),
        "solved": row.solved,
        "mean_trials": mean_trials(row.experiment, row.runs),
        "time": row.time,
        "operational_characteristic": [[cost, bisect_right(costs, cost)] for cost in sorted(set(costs))],
        "runs": [
            {"number": it.number, "trials": it.trials, "hit": it.hit, "time": it.time} for it in row.runs
        ],
    }
    if row.scheme:
        curves = deviations(row.runs)
        data["scheme"] = row.scheme
        data["deviations"] = {"trials": curves.trials, "d_av": curves.average, "d_max": curves.largest}
    return data


def _means(rows: Sequence[Row]) -> str:
    serial = {(row.experiment.label, row.scheme): row.time for row in rows if row.experiment.workers == 1}
    parallel = any(row.experiment.workers > 1 for row in rows)
    lines = []
    for row in rows:
        mean, most = mean_trials(row.experiment, row.runs), max(run.trials for run in row.runs)
        alone = serial.get((row.experiment.label, row.scheme))
        timing = [f"{row.time:.1f}", f"{alone / row.time:.1f}" if alone else "-"] if parallel else []
        lines.append([row.title, row.solved, f"{mean:.1f}", most, *timing])
    header = ["Method", "Solved", "Mean trials", "Most trials"]
    return table([*header, "Time", "Speed-up"] if parallel else header, lines)


def _solved(rows: Sequence[Row]) -> str:
    costs = [run.trials for row in rows for run in row.runs]
    ladder = [factor * 10**power for power in range(1, 12) for factor in (1, 3)]
    marks = [mark for mark in ladder if min(costs) <= mark < 10 * max(costs)]
    marks = [mark for mark in marks if mark < max(costs)] + [max(costs)]
    lines = [[row.title, *(solved_within(row.runs, mark) for mark in marks)] for row in rows]
    return table(["Solved within trials", *map(str, marks)], lines)


def _deviations(rows: Sequence[Row]) -> str:
    curves = [deviations(row.runs) for row in rows]
    total = max(curve.trials[-1] for curve in curves)
    marks = [round(total * share) for share in (0.1, 0.25, 0.5, 0.75, 1)]
    lines = []
    for row, curve in zip(rows, curves, strict=True):
        places = [bisect_right(curve.trials, mark) - 1 for mark in marks]
        lines.append([row.title, *(f"{curve.average[i]:.3f} / {curve.largest[i]:.3f}" for i in places)])
    return table(["D_av / D_max after trials", *map(str, marks)], lines)
