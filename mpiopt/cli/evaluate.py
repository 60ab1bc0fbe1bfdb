"""`mpiopt evaluate`: run a list of points, and write all their outputs in the list's order."""

import argparse
import os
import sys
from dataclasses import replace
from pathlib import Path

from mpiopt.cli.run import add_problem_arguments, add_run_arguments, load_problem, run_settings, solve_here
from mpiopt.cli.table_output import add_output_argument, check_output, guard_for, history_table, write_tables
from mpiopt.job.settings import Job
from mpiopt.known.points import read_points
from mpiopt.objectives.binding import make_job
from mpiopt.results.result import Status
from mpiopt.system.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("points", help="a CSV file with a column for each variable")
    add_output_argument(parser)
    add_run_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    output = arguments.output

    def prepare() -> Job:
        if arguments.problem is None and arguments.points.lower().endswith((".toml", ".pst")):
            raise InputError(f"name the points too, as in `mpiopt evaluate {arguments.points} points.csv`.")
        if output is not None:
            _check_before_running(output, arguments.points)
        tasks, settings = load_problem(arguments)
        tasks = [replace(task, points=read_points(arguments.points, task), target=None) for task in tasks]
        return make_job(tasks, replace(run_settings(arguments, settings), max_evals=None))

    job, summaries, speaks = solve_here(prepare)
    statuses = {summary.ending.status for summary in summaries}
    histories = [summary.listed for summary in summaries if summary.listed]
    if speaks and histories:
        journal = Path(job.settings.journal or "")
        write_tables(summaries, [history_table(own, journal, guard_for(output)) for own in histories], output)
        for task, summary, history in zip(job.tasks, summaries, histories, strict=True):
            failures = sum(cause not in ("", "cancelled") for cause in history.cause)
            unrun = sum(map(task.limits.rules_out, history.x.tolist()))
            notes = [f"{failures} failed; --keep-values tries those again."] if failures else []
            notes += [f"Limits rule out {unrun}."] if unrun else []
            message = summary.ending.message.removesuffix(".")
            print(f"mpiopt: {task.subject}{message}.", *notes, *summary.notices, file=sys.stderr)
    if speaks and statuses != {Status.EXHAUSTED}:
        print("mpiopt: run the same command again for the rest.", file=sys.stderr)
    worked = all(set(history.cause) & {"", "cancelled"} for history in histories)
    return 75 if statuses & {Status.INTERRUPTED, Status.MAX_TIME} else 0 if worked else 1


def _check_before_running(output: str, points: str) -> None:
    check_output(output)
    if os.path.realpath(output) == os.path.realpath(points):
        raise InputError(f"{output} is the file of points, and is left as it is; name another output.")
    if not os.access(output if os.path.exists(output) else os.path.dirname(output) or ".", os.W_OK):
        raise InputError(f"cannot write {output}; name a file in a folder that you can write to.")
