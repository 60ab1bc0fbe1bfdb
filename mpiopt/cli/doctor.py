"""`mpiopt doctor`: show the MPI library, the ranks and the hosts."""

import argparse
import platform
import shutil
import socket
import sys
from collections import Counter

import mpi4py
import numpy

from mpiopt.system.launcher import is_first_rank
from mpiopt.system.mpi_world import load_mpi
from mpiopt.version import VERSION


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Start it as you would a run: mpiexec -n 4 python -m mpiopt doctor"


def execute(arguments: argparse.Namespace) -> int:
    speaks = is_first_rank()
    if speaks:
        print(f"mpiopt {VERSION}, NumPy {numpy.__version__}, mpi4py {mpi4py.__version__}")
        print(f"Python {platform.python_version()}: {sys.executable}")
        print(f"mpiexec on the path: {shutil.which('mpiexec') or 'none'}", flush=True)
    world = load_mpi().COMM_WORLD
    from mpiopt.pools.mpi.session import check_communicator, library_name
    from mpiopt.pools.mpi.waiting import wait_until

    if speaks:
        print(f"MPI library: {library_name()}", flush=True)
    check_communicator(world)
    wait_until(world.Ibarrier().Test)
    hosts = world.gather(socket.gethostname())
    if hosts:
        print(
            f"Ranks: {len(hosts)}" + (f" (a master and {len(hosts) - 1} workers)" if len(hosts) > 1 else "")
        )
        print("Hosts: " + ", ".join(f"{host} ({ranks})" for host, ranks in Counter(hosts).items()))
        print(
            "Every rank answered."
            if len(hosts) > 1
            else "To try a launcher: mpiexec -n 4 python -m mpiopt doctor"
        )
    return 0
