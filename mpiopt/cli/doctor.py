"""`mpiopt doctor`: show the MPI library and what each host gives its ranks, and say what looks wrong."""

import argparse
import contextlib
import dataclasses
import os
import platform
import shutil
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import mpi4py
import numpy

from mpiopt.cli.journal_argument import DEFAULT_FILE, names_function
from mpiopt.problem_file.reader import MEGABYTES
from mpiopt.problem_file.toml_text import parse_toml
from mpiopt.results.notices import counted
from mpiopt.system.diagnosis import Diagnosis
from mpiopt.system.errors import InputError
from mpiopt.system.launcher import is_first_rank, under_launcher
from mpiopt.system.mpi_world import load_mpi
from mpiopt.system.nesting import nested_environment, nested_ranks, set_environment
from mpiopt.system.placement import Placement, placement, ranges
from mpiopt.system.text import printable, read_text
from mpiopt.version import VERSION


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", nargs="?", help="the problem's file or folder (default: this folder)")
    parser.epilog = "Start it as you would a run: mpiexec -n 4 python -m mpiopt doctor"


def execute(arguments: argparse.Namespace) -> int:
    speaks = is_first_rank()
    if speaks:
        print(f"mpiopt {VERSION}, NumPy {numpy.__version__}, mpi4py {mpi4py.__version__}")
        print(f"Python {platform.python_version()}: {sys.executable}")
        print(f"mpiexec on the path: {shutil.which('mpiexec') or 'none'}", flush=True)
    if not under_launcher() and "SLURM_PTY_PORT" in os.environ:
        set_environment(nested_environment())  # or MPI would wait for the other tasks of `srun --pty`
    world = load_mpi().COMM_WORLD
    from mpiopt.pools.mpi.session import check_communicator, library_name
    from mpiopt.pools.mpi.waiting import wait_until

    if speaks:
        print(f"MPI library: {library_name()}", flush=True)
    check_communicator(world)
    wait_until(world.Ibarrier().Test)
    given = arguments.problem or "."
    path = Path(given.rpartition(":")[0] if names_function(given) else given)
    if not world.bcast(os.path.exists(path)):
        raise InputError(f"there is no {path}; name the problem's file or its folder.")
    if places := _gather(world, path):
        print("\n".join(map(printable, _describe(places, path))))
    return 0


def _gather(world: Any, path: Path) -> list[Placement] | None:
    """Collect the placements on rank 0, which leaves a file in the folder to tell it from a namesake."""
    folder = _folder(path)
    with contextlib.ExitStack() as stack:
        token = path.name if os.path.isfile(path) else ""
        if world.Get_rank() == 0:
            with contextlib.suppress(OSError):
                file = stack.enter_context(tempfile.NamedTemporaryFile(prefix=".", dir=folder))
                token = Path(file.name).name
        seen = os.path.exists(folder / world.bcast(token))
        return world.gather(dataclasses.replace(placement(), sees_folder=seen))  # type: ignore[no-any-return]


def _folder(path: Path) -> Path:
    return path if os.path.isdir(path) else path.parent


def _describe(places: Sequence[Placement], path: Path) -> list[str]:
    hosts = defaultdict(list)
    for rank, place in enumerate(places):
        hosts[place.host].append(rank)
    count = len(places)
    lines = [
        f"Ranks: {count}" + (f" (a master and {counted(count - 1, 'worker')})" if count > 1 else ""),
        "Hosts: " + ", ".join(f"{host} ({len(ranks)})" for host, ranks in hosts.items()),
        f"The problem's folder: {os.path.abspath(_folder(path))}",
        "",
        *_table([row for ranks in hosts.values() for row in _rows(places, ranks)]),
        "",
        "Every rank answered." if count > 1 else "To try a launcher: mpiexec -n 4 python -m mpiopt doctor",
    ]
    diagnosis = Diagnosis(dict(enumerate(places)), nested_ranks(_command(path)))
    remarks = [f"Warning: {text}" for text in diagnosis.warnings()]
    remarks += [f"Note: {text}" for text in diagnosis.notes()]
    return lines + (remarks or ["Nothing looks wrong."])


def _rows(places: Sequence[Placement], ranks: Iterable[int]) -> list[list[str]]:
    """Return a row for each set of a host's ranks that are placed alike."""
    alike = defaultdict(list)
    for rank in ranks:
        alike[places[rank]].append(rank)
    return [
        [
            place.host,
            ranges(members),
            f"{len(place.cores)} of {place.host_cores} ({ranges(place.cores)})",
            str(place.threads),
            ",".join(place.gpus) or "none",
            "yes" if place.sees_folder else "NO",
        ]
        for place, members in alike.items()
    ]


def _table(rows: list[list[str]]) -> list[str]:
    rows = [["Host", "Ranks", "Cores for each", "BLAS threads", "GPUs", "Sees the folder"], *rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _command(path: Path) -> str:
    """Return a problem file's command, if it has one. `check` is the place to complain of the file."""
    with contextlib.suppress(InputError, KeyError, TypeError):
        file = path / DEFAULT_FILE if os.path.isdir(path) else path
        command = parse_toml(*read_text(file, "the problem file", MEGABYTES))["objective"]["command"]
        return command if isinstance(command, str) else " ".join(command)
    return ""
