"""`mpiopt check`: validate a problem, then evaluate once, exactly as a run would but with no journal."""

import argparse
from collections import Counter
from dataclasses import replace

from mpiopt.box.space import Space
from mpiopt.cli.run import add_problem_arguments, load_problem, solve_here
from mpiopt.job.settings import Job, Settings
from mpiopt.master.progress import duration
from mpiopt.objectives.binding import make_job
from mpiopt.objectives.command.folders import CHECKED, mark
from mpiopt.report.terminal import point_text
from mpiopt.results.measurements import FitRows
from mpiopt.results.result import Summary
from mpiopt.system.text import printable

add_arguments = add_problem_arguments


def execute(arguments: argparse.Namespace) -> int:
    budgets = []

    def prepare() -> Job:
        tasks, given = load_problem(arguments)
        settings = Settings(**given)
        budgets.append(Job(tasks, settings).budget)
        centres = [task.space.from_unit([0.5] * len(task.space.free)) for task in tasks]
        tasks = [replace(it, x0=it.x0 or x, target=None) for it, x in zip(tasks, centres, strict=True)]
        once = replace(settings, max_evals=1, max_time=None, workers=None, journal=None, progress=False)
        return make_job(tasks, once)

    job, summaries, speaks = solve_here(prepare)
    made = [(it, task.space) for it, task in zip(summaries, job.tasks, strict=True) if len(it.history)]
    if speaks:
        series = f"{len(job.tasks)} problems, the first with " if job.tasks[0].name else ""
        lines = [f"The problem is valid: method {job.settings.method}, {series}these variables:"]
        lines += [f"  {axis.name}: {axis}" for axis in job.tasks[0].space.axes]
        lines += (
            _verdict(*made[0], budgets[0]) if made else [f"Nothing was evaluated. {summaries[0].message}"]
        )
        print("\n".join(map(printable, lines)), flush=True)
    return 0 if made and not made[0][0].nfail else 1


def _verdict(summary: Summary, space: Space, budget: int) -> list[str]:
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
        lines.append(f"It took {seconds:.3g} s, so {budget} take {duration(budget * seconds)} on one worker.")
    if fit := summary.fit:
        lines += _pairing(fit)
    if summary.folder:
        lines.append(f"Its files are in {mark(summary.folder, CHECKED)}")
    return lines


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
