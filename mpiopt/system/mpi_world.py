"""The command line's MPI world, which is started only under a launcher."""

import socket
from typing import Any

from mpiopt.system.errors import RunError
from mpiopt.system.launcher import end_job_before_mpi, under_launcher


def world() -> Any:
    """Return MPI.COMM_WORLD under a launcher, and otherwise None."""
    return load_mpi().COMM_WORLD if under_launcher() else None


def load_mpi() -> Any:
    """Start MPI, or say how to get one."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        message = (
            f"mpi4py cannot load an MPI library on {socket.gethostname()} ({cause}). On a cluster, load its "
            "MPI module; elsewhere, run `pip install mpich`."
        )
        if under_launcher():
            end_job_before_mpi(f"mpiopt: error: {message}")
            raise SystemExit(1) from None
        raise RunError(message) from None
    return MPI
