"""`mpiopt run`: solve a problem file, or resume it."""

import argparse
import contextlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpiopt.cli.journal_argument import DEFAULT_FILE, journal_of_function, names_function
from mpiopt.job.problem import Problem, Task, check_confirmations, make_task
from mpiopt.job.settings import Job, Settings
from mpiopt.master.choose_pool import solve
from mpiopt.objectives.binding import make_job
from mpiopt.pest.answer_files import write_answer_files
from mpiopt.pest.problem import with_case_defaults
from mpiopt.problem_file.demo import NOTICE, demo
from mpiopt.problem_file.loading import load_function
from mpiopt.problem_file.reader import default_journal, read_problem_file
from mpiopt.report.terminal import as_json, as_text
from mpiopt.results.result import Status, Summary
from mpiopt.system.errors import InputError
from mpiopt.system.interrupts import SIGNALS
from mpiopt.system.launcher import is_first_rank, under_launcher
from mpiopt.system.mpi_world import world
from mpiopt.system.quiet import stdout_to
from mpiopt.system.text import printable


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that name a problem."""
    parser.add_argument(
        "problem", nargs="?", help=f"FILE.toml (default {DEFAULT_FILE}), CASE.pst, or model.py:loss"
    )
    parser.add_argument("--bounds", metavar="A:B,C:D", help="for model.py:loss, as in --bounds=-5:5,0:1")
    parser.add_argument("--command", metavar="TEXT", help="the command, in place of the file's or the case's")


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that `run_settings` takes."""
    parser.add_argument("--max-time", type=number, metavar="T", help="the time for this run: 90s, 10m, 2h")
    parser.add_argument("--workers", type=number, metavar="N", help="local processes, instead of mpiexec")
    parser.add_argument("--journal", metavar="F", help="the journal (default FILE.journal.jsonl)")
    parser.add_argument(
        "--outage-wait", type=number, metavar="T", help="the wait for an outage to end (default 5m)"
    )
    old = parser.add_mutually_exclusive_group()
    old.add_argument("--fresh", action="store_true", help="set the old journal aside, and start anew")
    old.add_argument(
        "--keep-values", action="store_true", help="resume unchecked, although the objective or box changed"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("--max-evals", type=number, metavar="N", help="the budget, earlier runs included")
    parser.add_argument(
        "--confirmations", type=number, metavar="K", help="stop once K descents end at the best minimum"
    )
    parser.add_argument(
        "--intervals", action="store_true", help="after a fit, find the profile interval of each variable"
    )
    parser.add_argument("--method", type=str.lower, metavar="M", help="the search method (default auto)")
    add_run_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def execute(arguments: argparse.Namespace) -> int:
    def prepare() -> Job:
        is_demo = arguments.problem is None and not arguments.bounds and not os.path.lexists(DEFAULT_FILE)
        tasks, settings = demo() if is_demo else load_problem(arguments)
        if is_demo and is_first_rank():
            print(f"mpiopt: {NOTICE}", file=sys.stderr, flush=True)
        if arguments.method not in (None, settings.get("method", "auto")):
            settings.pop("options", None)  # they are another method's
        for key in ("max_evals", "method"):
            if getattr(arguments, key) is not None:
                settings[key] = getattr(arguments, key)
        if confirmations := check_confirmations(arguments.confirmations):
            tasks = [replace(task, confirmations=confirmations) for task in tasks]
        if arguments.intervals:
            tasks = [_with_all_intervals(task) for task in tasks]
        tasks[0], chosen = with_case_defaults(tasks[0], run_settings(arguments, settings))
        return make_job(tasks, chosen)

    job, summaries, speaks = solve_here(prepare)
    interrupted = any(summary.ending.status is Status.INTERRUPTED for summary in summaries)
    if speaks:
        spaces = [task.space for task in job.tasks]
        print((as_json if arguments.json else as_text)(summaries, spaces), flush=True)
        for sentence in write_answer_files(job.tasks[0], summaries[0]):
            print(printable(f"mpiopt: {sentence}"), file=sys.stderr, flush=True)
        if job.settings.journal:
            without = " (without --fresh)" if arguments.fresh else ""
            advice = f" Run the same command again to resume{without}." if interrupted else ""
            print(f"mpiopt: the journal is {job.settings.journal}.{advice}", file=sys.stderr, flush=True)
    return 75 if interrupted else 0 if all(summary.success for summary in summaries) else 1


def run_settings(arguments: argparse.Namespace, settings: dict[str, Any]) -> Settings:
    """Put the flags that concern the workers and the journal over a problem file's settings."""
    if under_launcher():
        settings.pop("workers", None)  # the file's default for a laptop; ranks take its place
    for key in ("max_time", "workers", "journal", "outage_wait"):
        if getattr(arguments, key) is not None:
            settings[key] = getattr(arguments, key)
    return Settings(progress=True, fresh=arguments.fresh, keep_values=arguments.keep_values, **settings)


def solve_here(prepare: Callable[[], Job]) -> tuple[Job, list[Summary], bool]:
    """Run a job as the whole program. The last value tells whether this rank is the one that prints."""
    comm = world()
    with _stdout_to_stderr():
        job, summaries = solve(prepare, comm, owns_job=True)
    if any(summary.ending.status is Status.INTERRUPTED for summary in summaries):
        for number in SIGNALS:  # SLURM repeats its signal, which must not cut off the answer
            signal.signal(number, signal.SIG_IGN)
    return job, summaries, comm is None or comm.Get_rank() == 0


def load_problem(arguments: argparse.Namespace) -> tuple[list[Task], dict[str, Any]]:
    """Return the problems that the arguments name, and the settings that come with them."""
    given = arguments.problem or DEFAULT_FILE
    if names_function(given):
        if not arguments.bounds:
            raise InputError(f"{given} needs bounds, as in --bounds=-5:5,0:1.")
        if arguments.command is not None:
            raise InputError(f"--command goes with a problem file or a PEST case, not with {given}.")
        bounds = [_pair(text) for text in arguments.bounds.split(",")]
        task = make_task(Problem(load_function(given, Path()), bounds), who=f"the objective {given}")
        return [task], {"journal": journal_of_function(given)}
    if given.endswith(".py"):
        raise InputError(f"name the function too, as in {given}:loss --bounds=-5:5,0:1.")
    if arguments.bounds:
        raise InputError("--bounds goes with model.py:loss; a problem file has its bounds under [variables].")
    path = Path(given)
    tasks, settings = read_problem_file(path, arguments.command)
    return tasks, {"journal": default_journal(path)} | settings


def number(text: str) -> int | float | str:
    """Convert a flag's value if it is a number; `Settings` says what is wrong with anything else."""
    for convert in (int, float):
        with contextlib.suppress(ValueError):
            return convert(text)
    return text


def _with_all_intervals(task: Task) -> Task:
    """Add every variable to the intervals that the file names."""
    variables = task.with_intervals(True, None).intervals
    return task.with_intervals([*variables, *task.intervals], task.confidence)


def _pair(text: str) -> tuple[object, ...]:
    if text.count(":") != 1:
        raise InputError(f"--bounds has {text!r} where it needs LOW:HIGH, as in --bounds=-5:5,0:1.")
    return tuple(map(number, text.split(":")))


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep whatever the objective prints, from Python or not, out of the result on stdout."""
    sys.stdout.flush()
    with stdout_to(2):
        try:
            with contextlib.redirect_stdout(sys.stderr):
                yield
        finally:
            sys.stdout.flush()
