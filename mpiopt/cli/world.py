"""The command line's MPI world, which is started only under a launcher."""

from typing import Any

from mpiopt.errors import RunError
from mpiopt.launcher import under_launcher


def world() -> Any:
    """Return MPI.COMM_WORLD under a launcher, and otherwise None."""
    return load_mpi().COMM_WORLD if under_launcher() else None


def load_mpi() -> Any:
    """Start MPI, or say how to get one."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise RunError(
            f"mpi4py cannot load an MPI library ({cause}). On a cluster, load its MPI module; "
            "elsewhere, run `pip install mpich`."
        ) from None
    return MPI
