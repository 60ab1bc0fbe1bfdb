"""`mpiopt check`: validate a problem, then evaluate once, exactly as a run would but with no journal."""

import argparse
import math
from collections import Counter
from dataclasses import replace

from mpiopt.box.space import Coordinates, Space
from mpiopt.cli.run import add_problem_arguments, load_problem, solve_here
from mpiopt.job.problem import Task
from mpiopt.job.settings import Job, Settings
from mpiopt.master.earlier_trial import earlier_trial
from mpiopt.master.progress import duration
from mpiopt.objectives.binding import make_job
from mpiopt.objectives.command.folders import CHECKED, FOLDER, mark
from mpiopt.report.terminal import point_text
from mpiopt.results.measurements import FitRows
from mpiopt.results.outcome import Outcome
from mpiopt.results.recorded import recorded_text
from mpiopt.results.result import Summary
from mpiopt.system.errors import InputError, unknown
from mpiopt.system.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("--at", metavar="best|N", help="repeat the journal's best evaluation, or number N")
    parser.add_argument("--journal", metavar="F", help="for --at (default FILE.journal.jsonl)")
    parser.add_argument("--problem", dest="name", help="the problem of a series (default: the first)")


def execute(arguments: argparse.Namespace) -> int:
    budgets, earlier = [], []

    def prepare() -> Job:
        tasks, given = load_problem(arguments)
        settings = Settings(**given)
        if arguments.name is not None:
            if not (named := [task for task in tasks if task.name == arguments.name]):
                raise unknown("problem", arguments.name, [task.name for task in tasks if task.name])
            tasks = named
        budgets.append(Job(tasks, settings).budget)
        if arguments.at is not None:
            task, outcome = earlier_trial(tasks, arguments.journal or given["journal"], _number(arguments.at))
            tasks = [replace(task, known=None)]  # a known point would not be evaluated
            earlier.append(outcome)
        tasks = [replace(task, x0=task.x0 or _centre(task), target=None) for task in tasks]
        once = replace(settings, max_evals=1, max_time=None, workers=None, journal=None, progress=False)
        job, first = make_job(tasks, once), tasks[0]
        # Only now is it known to what digits a command's points are rounded.
        if earlier and (unmet := first.objective.equalities.unmet(first.x0 or (), first.space)):
            raise InputError(f"that point of the journal no longer fits: {unmet} there.")
        return job

    job, summaries, speaks = solve_here(prepare)
    made = [(it, task.space) for it, task in zip(summaries, job.tasks, strict=True) if len(it.history)]
    if speaks:
        series = f"{len(job.tasks)} problems, the first with " if job.tasks[0].name else ""
        if series and (earlier or arguments.name):
            series = f"problem {job.tasks[0].name!r} with "
        if earlier and (number := job.tasks[0].first_trial):
            print(f"Evaluation {number} of the journal is made again.")
        lines = [f"The problem is valid: method {job.settings.method}, {series}these variables:"]
        lines += [f"  {axis.name}: {axis}" for axis in job.tasks[0].space.axes]
        lines += (
            _verdict(*made[0], budgets[0], earlier)
            if made
            else [f"Nothing was evaluated. {summaries[0].message}"]
        )
        print("\n".join(map(printable, lines)), flush=True)
    return 0 if made and not made[0][0].nfail else 1


def _centre(task: Task) -> Coordinates | None:
    """Return the middle of the box. With linear equalities, the search's own first point stands for it."""
    return None if task.objective.equalities.linear else task.space.from_unit([0.5] * len(task.space.free))


def _number(at: str) -> int | None:
    if at.lower() != "best" and not (at.isdecimal() and len(at) < 19):
        raise InputError(f"--at takes best or an evaluation's number, not {at!r}. For any point, set x0.")
    return int(at) if at.isdecimal() else None


def _verdict(summary: Summary, space: Space, budget: int, earlier: list[Outcome]) -> list[str]:
    history = summary.history
    seconds = float(history.end[0] - history.start[0])
    lines = [f"Evaluated at {', '.join(point_text(space, history.x[0].tolist()))}"]
    if summary.nfail:
        first = history.message[0].partition("\n")[0]
        return [*lines, f"The evaluation failed: {first}"]
    if history.constraints.size:
        state = "all hold" if history.feasible[0] else "not feasible here, which is no error"
        values, count = history.constraints[0].tolist(), history.equalities.shape[1]
        kinds = {"Constraints": values[: len(values) - count], "Equalities": values[len(values) - count :]}
        lines += [f"{kind}: {numbers}" for kind, numbers in kinds.items() if numbers]
        lines[-1] += f" ({state})"
    if history.feasible[0] or history.equalities.size:
        lines.append(f"Value: {history.fun[0].tolist()}")
        lines += [f"The journal has: {_value(outcome)}" for outcome in earlier]
        lines.append(f"It took {seconds:.3g} s, so {budget} take {duration(budget * seconds)} on one worker.")
    recorded = {name: it for _, best in summary.best for name, it in best.recorded.items()}
    if summary.folder:
        recorded.pop(FOLDER, None)
    if recorded:
        lines += ["Recorded:", *(f"  {name} = {recorded_text(it)}" for name, it in recorded.items())]
    if fit := summary.fit:
        lines += _pairing(fit)
    if summary.folder:
        lines.append(f"Its files are in {mark(summary.folder, CHECKED)}")
    return lines


def _value(outcome: Outcome) -> object:
    return list(outcome.objectives) or ("no value" if math.isnan(outcome.value) else outcome.value)


def _pairing(fit: FitRows) -> list[str]:
    if fit.measured is None:
        return [f"The value is the sum of the squares of {len(fit.residual)} residuals."]
    counts, shares = Counter(fit.column), fit.shares()
    # Replicates share their place, so a place counts as often as any one column has it.
    rows: Counter[object] = Counter()
    for (_, at), count in Counter(zip(fit.column, fit.at.tolist(), strict=True)).items():
        rows[at] = max(rows[at], count)
    how = f"by {fit.at_name}" if fit.at_name else "in order"
    missing = f"; {fit.left_out} missing, and left out" if fit.left_out else ""
    return [
        f"Paired {rows.total()} rows {how}: {len(fit.residual)} measurements{missing}.",
        *(
            f"  {name}: {counts[name]} measurements, {share:.1%} of the misfit"
            for name, share in shares.items()
        ),
    ]
