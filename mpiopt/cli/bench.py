"""`mpiopt bench`: methods on a class of test problems."""

import argparse
import json
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from mpiopt.bench.experiment import Experiment, Run, make_solver, solve
from mpiopt.bench.study import Job, Row, as_data, as_text, study_separately, study_series
from mpiopt.cli.run import number
from mpiopt.job.amounts import count
from mpiopt.problems.classes import class_numbers, problem_class
from mpiopt.system.errors import InputError, missing_extra
from mpiopt.system.mpi_world import world

MAX_FUNCTIONS = 10_000
MAX_WORKERS = 100_000

Spread = Callable[[Sequence[Job], Callable[[], object]], list[list[Run]]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add = parser.add_argument
    add(
        "--class",
        dest="problem_class",
        default="gkls-2-simple",
        metavar="NAME",
        help="gkls-N-simple or gkls-N-hard (N from 2 to 6), gkls-N-DISTANCE-RADIUS[-MINIMA], "
        "lera-1 to lera-6, grishagin, mixed-simple, mixed-hard or univariate (default: %(default)s)",
    )
    add("--functions", metavar="NUMBERS", help="such as 1-20 or 3,7,50-55 (default: the whole class)")
    add(
        "--methods",
        nargs="+",
        default=["auto", "gsa"],
        metavar="METHOD",
        help="each with its options, such as gsa:r=7,eps=0 or gsa-a:blocks=2+2 (default: auto gsa)",
    )
    add("--workers", nargs="+", default=["1"], metavar="N", help="numbers of simulated workers (default: 1)")
    add("--series", action="store_true", help="solve the class as a series, together and one by one")
    add("--max-evals", type=float, default=100_000, metavar="N", help="for each problem (default: 100000)")
    add("--delta", type=float, default=0.01, help="a hit's distance, as a share of the box (default: 0.01)")
    add("--norm", choices=["euclidean", "max"], default="euclidean", help="of that distance")
    add(
        "--until", choices=["hit", "stop"], default="hit", help="the first hit, or the method's own stop rule"
    )
    add("--uneven", action="store_true", help="evaluations take from 0.5 to 1.5 units of time, not 1")
    add("--synchronous", action="store_true", help="refill the workers only when all have reported")
    add("--json", action="store_true", help="print every result as JSON, in place of the tables")
    add("--plot", type=Path, metavar="FILE", help="draw the curves into a .png, .pdf or .svg file")


def execute(arguments: argparse.Namespace) -> int:
    """Run the benchmark, over all ranks if there are several."""
    if (comm := world()) is None:
        _bench(arguments, _solve_here)
    else:
        from mpiopt.bench.ranks import Ranks

        ranks = Ranks(comm)
        ranks.run(partial(_bench, arguments, ranks.solve if comm.Get_size() > 1 else _solve_here))
    return 0


def _bench(arguments: argparse.Namespace, spread: Spread) -> None:
    from tqdm import tqdm

    def solve_all(jobs: Sequence[Job]) -> list[list[Run]]:
        with tqdm(total=len(jobs), unit="run", leave=False, disable=None) as bar:
            return spread(jobs, bar.update)

    name = arguments.problem_class
    numbers = class_numbers(name) if arguments.functions is None else _numbers(arguments.functions)
    experiments = _experiments(arguments)
    # A mistake must not surface after an hour's work. Both parities are tried for the mixed classes.
    for problem in problem_class(name, {max(numbers, key=lambda n: (n % 2 == odd, n)) for odd in (0, 1)}):
        for experiment in experiments:
            make_solver(experiment, problem)
    draw = _drawer(arguments.plot) if arguments.plot else None

    rows = (study_series if arguments.series else study_separately)(experiments, numbers, solve_all)
    print(json.dumps([as_data(row) for row in rows]) if arguments.json else as_text(rows), flush=True)
    if draw:
        draw(rows)


def _solve_here(jobs: Sequence[Job], on_done: Callable[[], object]) -> list[list[Run]]:
    results = []
    for job in jobs:
        results.append(solve(*job))
        on_done()
    return results


def _experiments(arguments: argparse.Namespace) -> list[Experiment]:
    if not 0 < arguments.delta < 1:
        raise InputError(f"--delta must be a share of the box, above 0 and below 1, not {arguments.delta:g}.")
    rules = {name: getattr(arguments, name) for name in ("delta", "norm", "until", "uneven", "synchronous")}
    cap = count("--max-evals", arguments.max_evals)
    return [
        Experiment(arguments.problem_class, method, options, workers, cap, **rules)
        for method, options in _methods(arguments.methods)
        for workers in _worker_counts(arguments.workers)
    ]


def _numbers(text: str) -> list[int]:
    numbers: dict[int, None] = {}
    for part in text.split(","):
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part.strip())
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or span.start < 1:
            raise InputError(f"--functions must be numbers from 1, such as 1-20 or 3,7,50-55, not {text!r}.")
        if len(numbers) + len(span) > MAX_FUNCTIONS:
            raise InputError(f"--functions names more than {MAX_FUNCTIONS} functions, which is the limit.")
        numbers |= dict.fromkeys(span)
    return list(numbers)


def _worker_counts(words: Sequence[str]) -> list[int]:
    parts = ",".join(words).split(",")
    for part in parts:
        if not (re.fullmatch(r"\d{1,9}", part) and 1 <= int(part) <= MAX_WORKERS):
            raise InputError(f"--workers must be whole numbers from 1 to {MAX_WORKERS}, not {part!r}.")
    return list(dict.fromkeys(map(int, parts)))


def _methods(words: Sequence[str]) -> list[tuple[str, dict[str, object]]]:
    """Read NAME or NAME:KEY=VALUE,KEY=VALUE. Commas may also stand between methods."""
    methods: list[tuple[str, dict[str, object]]] = []
    for part in ",".join(words).split(","):
        if ":" in part or "=" not in part:
            name, _, part = part.partition(":")
            methods.append((name, {}))
        if part:
            key, equals, value = part.partition("=")
            if not (methods and equals):
                raise InputError(f"in --methods, write an option as in gsa:r=7,eps=0, not {part!r}.")
            methods[-1][1][key] = list(map(number, value.split("+"))) if key == "blocks" else number(value)
    return methods


def _drawer(path: Path) -> Callable[[Sequence[Row]], None]:
    try:
        from mpiopt.bench import picture
    except ImportError:
        raise InputError(str(missing_extra("--plot", "matplotlib", "plot"))) from None
    picture.check_format(path)
    if path.is_dir() or not (
        path.parent.is_dir() and os.access(path if path.exists() else path.parent, os.W_OK)
    ):
        raise InputError(
            f"cannot write the --plot file {str(path)!r}: name a file in a folder that you can write to."
        )
    return partial(picture.draw, path=path)
