"""`mpiopt check`: validate a problem, then evaluate once, exactly as a run would but with no journal."""

import argparse
import contextlib
import json
import math
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpiopt.box.space import Coordinates, Space
from mpiopt.cli.run import add_problem_arguments, load_problem, solve_here
from mpiopt.job.problem import Task
from mpiopt.job.settings import Job, Settings
from mpiopt.journal.vectors import MOST_IN_A_LINE
from mpiopt.master.earlier_trial import earlier_trial
from mpiopt.master.progress import duration
from mpiopt.objectives.binding import make_job
from mpiopt.objectives.command.folders import CHECKED, FOLDER, mark
from mpiopt.report.fit_statistics import phi_sentences
from mpiopt.report.terminal import constraint_lines, point_text
from mpiopt.results.measurements import FitRows
from mpiopt.results.outcome import Outcome
from mpiopt.results.recorded import recorded_text
from mpiopt.results.result import Summary
from mpiopt.system.errors import InputError, unknown
from mpiopt.system.text import printable

SHOWN_COLUMNS = 20
LINE_BYTES = 240
"""What a trial's two lines in a journal take, apart from its point and its outputs."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("--at", metavar="best|N", help="repeat the journal's best evaluation, or number N")
    parser.add_argument("--journal", metavar="F", help="for --at (default FILE.journal.jsonl)")
    parser.add_argument("--problem", dest="name", help="the problem of a series (default: the first)")


class _Plan(NamedTuple):
    """What a real run would do, and with `--at` what its journal has. The check's own job hides these."""

    budget: int
    stops_itself: bool
    journal: Path
    earlier: Outcome | None


def execute(arguments: argparse.Namespace) -> int:
    plans = []

    def prepare() -> Job:
        job, plan = _prepare(arguments)
        plans.append(plan)
        return job

    job, summaries, speaks = solve_here(prepare)
    # The one evaluation of a series may be any problem's.
    index = next((index for index, summary in enumerate(summaries) if len(summary.history)), 0)
    summary = summaries[index]
    if speaks:
        lines = _heading(job, plans[0], arguments.name) + _verdict(summary, job.tasks[index].space, plans[0])
        lines += [f"Note: {text}." for text in job.advice]
        print("\n".join(map(printable, lines)), flush=True)
    return 0 if len(summary.history) and not summary.nfail else 1


def _prepare(arguments: argparse.Namespace) -> tuple[Job, _Plan]:
    """Return a job that evaluates one point, and the plan of the real run."""
    tasks, given = load_problem(arguments)
    settings = Settings(**given)
    if arguments.name is not None:
        if not (named := [task for task in tasks if task.name == arguments.name]):
            raise unknown("problem", arguments.name, [task.name for task in tasks if task.name])
        tasks = named
    budget, journal, earlier = Job(tasks, settings).budget, arguments.journal or given["journal"], None
    stops_itself = settings.method == "auto" and (settings.max_evals, tasks[0].target) == (None, None)
    if arguments.at is not None:
        task, earlier = earlier_trial(tasks, journal, _number(arguments.at))
        tasks = [replace(task, known=None)]  # a known point would not be evaluated
    tasks = [replace(task, x0=task.x0 or _centre(task), target=None) for task in tasks]
    once = replace(settings, max_evals=1, max_time=None, workers=None, journal=None, progress=False)
    first = (job := make_job(tasks, once)).tasks[0]
    if first.experiments:
        x = first.x0 or first.space.from_unit([0.5] * len(first.space.free))
        runs = 1 if first.limits.rules_out(x) else len(first.experiments)
        first = (job := make_job(tasks[:1], replace(once, max_evals=runs))).tasks[0]
    # Only now is it known to what digits a command's points are rounded.
    if earlier and (unmet := first.objective.equalities.unmet(first.x0 or (), first.space)):
        raise InputError(f"that point of the journal no longer fits: {unmet} there.")
    return job, _Plan(budget, stops_itself, Path(journal), earlier)


def _centre(task: Task) -> Coordinates | None:
    """Return the middle of the box. With linear equalities, the search's own first point stands for it."""
    return None if task.objective.equalities.linear else task.space.from_unit([0.5] * len(task.space.free))


def _number(at: str) -> int | None:
    if at.lower() != "best" and not (at.isdecimal() and len(at) < 19):
        raise InputError(f"--at takes best or an evaluation's number, not {at!r}. For any point, set x0.")
    return int(at) if at.isdecimal() else None


def _heading(job: Job, plan: _Plan, name: str | None) -> list[str]:
    first, lines, series = job.tasks[0], [], ""
    if plan.earlier and first.first_trial:
        lines.append(f"Evaluation {first.first_trial} of the journal is made again.")
    if first.name and (plan.earlier or name):
        series = f"problem {first.name!r} with "
    elif first.name:
        series = f"{len(job.tasks)} problems, the first with "
    lines.append(f"The problem is valid: method {job.settings.method}, {series}these variables:")
    return lines + [f"  {axis.name}: {axis}" for axis in first.space.axes]


def _verdict(summary: Summary, space: Space, plan: _Plan) -> list[str]:
    if not len(history := summary.history):
        return [f"Nothing was evaluated. {summary.message}"]
    lines = [f"Evaluated at {', '.join(point_text(space, history.x[0].tolist()))}"]
    if summary.nfail:
        row = next(row for row, cause in enumerate(history.cause) if cause)
        first, name = history.message[row].partition("\n")[0], history.experiment[row]
        return [*lines, f"The {f'run of {name!r}' if name else 'evaluation'} failed: {first}"]
    lines += _outcome(summary, plan) if summary.best else [summary.message]
    lines.append(_disk_needed(summary, space, plan.budget, plan.journal))
    if summary.fit and plan.stops_itself:
        lines.append("That many are only the cap: this fit stops by itself, as a rule far sooner.")
    return lines


def _outcome(summary: Summary, plan: _Plan) -> list[str]:
    history, budget = summary.history, plan.budget
    outcome = summary.best[0][1]
    lines = constraint_lines(summary)
    lines += [f"Equalities: {list(outcome.equalities)}"] if outcome.equalities else []
    if outcome.constraints or outcome.equalities:
        lines.append("All hold." if outcome.feasible else "This point is not feasible, which is no error.")
    if not outcome.has_value:
        lines.append("So the objective was not called. To try it, give a feasible x0.")
    else:
        lines.append(f"Value: {summary.reported(outcome) if summary.phi else _value(outcome)}")
        if plan.earlier:
            whole = ", with the regularisation" if summary.phi and summary.phi.regularising else ""
            lines.append(f"The journal has{whole}: {_value(plan.earlier)}")
        seconds = float(np.mean(history.end - history.start))
        took = "A run took" if history.experiment[0] else "It took"
        lines.append(f"{took} {seconds:.3g} s, so {budget} take {duration(budget * seconds)} on one worker.")
    recorded = {name: value for _, best in summary.best for name, value in best.recorded.items()}
    if summary.folder:
        recorded.pop(FOLDER, None)
    if recorded:
        lines += ["Recorded:", *(f"  {name} = {recorded_text(value)}" for name, value in recorded.items())]
    if summary.phi:
        lines += phi_sentences(summary.phi)
    elif fit := summary.fit:
        lines += _pairing(fit)
    if summary.folder:
        lines.append(f"Its files are in {mark(summary.folder, CHECKED)}")
    lines += [f"The files of {name!r} are in {mark(folder, CHECKED)}" for name, folder in summary.folders]
    return lines


def _disk_needed(summary: Summary, space: Space, budget: int, journal: Path) -> str:
    """Estimate the journal's size from the evaluation that was made, and compare it with the free space."""
    history = summary.history
    outputs = 0 if summary.residuals is None else len(summary.residuals) / len(history)
    curves = summary.analysis.model.own.values() if summary.analysis.model else ()
    point = len(json.dumps(space.labelled(space.from_unit([math.pi / 10] * len(space.free)))))
    each = (
        LINE_BYTES
        + 2 * point
        + len(json.dumps(summary.recorded))
        + outputs * (8 if outputs > MOST_IN_A_LINE else 20)
        + 16 * sum(len(curve.at) for curve in curves) / len(history)
    )
    text = f"For {budget} evaluations the journal needs about {_size(budget * each)} of disk"
    with contextlib.suppress(OSError):
        if (free := shutil.disk_usage(journal.parent).free) < budget * each:
            text += f", but only {_size(free)} are free in {journal.parent.absolute()}"
    return f"{text}."


def _size(count: float) -> str:
    power = min(max(int(math.log10(max(count, 1)) // 3), 1), 4)
    return f"{float(f'{count / 1000**power:.2g}'):g} {' kMGT'[power]}B"


def _value(outcome: Outcome) -> object:
    return list(outcome.objectives) or ("no value" if math.isnan(outcome.value) else outcome.value)


def _pairing(fit: FitRows) -> list[str]:
    if not (measured := fit.measurements):
        return [f"The value is the sum of the squares of {len(fit.residual)} residuals."]
    counts, shares = Counter(fit.column), fit.shares()
    # Replicates share their place, so a place counts as often as any one column has it.
    labels: list[object] = [""] * len(measured) if measured.label is None else measured.label.tolist()
    if measured.experiments:
        labels = [(measured.experiments[i], label) for i, label in zip(measured.column, labels, strict=True)]
    rows: Counter[object] = Counter()
    for (_, *place), count in Counter(zip(fit.column, labels, fit.at.tolist(), strict=True)).items():
        rows[*place] = max(rows[*place], count)
    keys = " and ".join(filter(None, (measured.label_name, measured.at_name)))
    how = f"by {keys}" if keys else "in order"
    missing = f"; {sum(measured.left_out)} missing, and left out" if any(measured.left_out) else ""
    lines = [f"Paired {rows.total()} rows {how}: {len(fit.residual)} measurements{missing}."]
    lines += [
        f"  {name}: {counts[name]} measurements, {share:.1%} of the misfit" for name, share in shares.items()
    ]
    lines += [f"Not compared: {', '.join(measured.unused)}."] if measured.unused else []
    lines.append("The first and last pairs, measured and modelled:")
    for column in np.unique(measured.column)[:SHOWN_COLUMNS]:
        for entry in dict.fromkeys(np.flatnonzero(measured.column == column)[[0, -1]].tolist()):
            limit = "" if measured.censored is None else ("", ">", "<")[measured.censored[entry]]
            pair = f"{limit}{measured.values[entry]:.10g} and {fit.modelled[entry]:.10g}"
            lines.append(f"  {measured.describe(entry)}: {pair}")
    return lines
