"""What the environment says about the MPI launcher, without starting MPI."""

import os
import signal
import sys
import time
from pathlib import Path

# SLURM_NTASKS is no evidence of a launcher, because the batch shell has it too.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
)
# srun sets none of these, so they show that another launcher came after it.
_NOT_FROM_SRUN = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE", "PALS_RANKID")

HEAD_START = 3.0


def _first_number(names: tuple[str, ...]) -> tuple[str, int]:
    for name in names:
        if os.environ.get(name, "").isdecimal():
            return name, int(os.environ[name])
    return "", 0


def launched_size() -> tuple[str, int]:
    """Return the variable that holds the number of processes launched, and that number (0 if none does)."""
    return ("", 0) if _typed_under_srun() else _first_number(_SIZES)


def is_first_rank() -> bool:
    """Tell whether this process is alone, or the first that a launcher started."""
    return not under_launcher() or _first_number((*_RANKS, "SLURM_PROCID"))[1] == 0


def under_launcher() -> bool:
    """Tell whether this process may be one of several that a launcher started."""
    name, size = launched_size()
    return size > 1 if name else bool(_first_number(_RANKS)[0]) and not _typed_under_srun()


def _typed_under_srun() -> bool:
    """Tell whether this was started by hand under `srun -n 4 --pty bash`, whose variables it inherits."""
    environ = os.environ
    if "SLURM_PTY_PORT" not in environ or any(name in environ for name in _NOT_FROM_SRUN):
        return False
    task = Path("/proc", environ.get("SLURM_TASK_PID", "unknown"))
    try:
        terminal = os.readlink(task / "fd/0").startswith("/dev/pts/")
        program, *arguments = (task / "cmdline").read_text(errors="replace").rstrip("\0").split("\0")
    except OSError:
        terminal, program, arguments = environ.get("SLURM_PROCID", "0") == "0", "", []
    # A further srun, typed into that shell, passes on SLURM_PTY_PORT but gives its tasks no terminal.
    if not terminal:
        return False
    # With an MPI plugin, `srun --pty python fit.py` is a real launch. A shell with no script is none.
    prompts = program.endswith("sh") and all(word.startswith("-") for word in arguments)
    return prompts or not _first_number(_RANKS)[0]


def end_job_before_mpi(message: str = "") -> None:
    """Prepare the exit of a launched rank that will never start MPI, so that the whole job ends."""
    if not is_first_rank():
        time.sleep(HEAD_START)  # an error that all ranks have is reported by the first alone
    if message:
        print(message, file=sys.stderr)
    sys.stdout.flush()
    sys.stderr.flush()
    if "PMI_FD" in os.environ:
        # MPICH's launcher leaves the others waiting in MPI_Init, unless this rank dies of a signal.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
    # Open MPI's launcher can hang if a rank exits while another is connecting to it.
    time.sleep(HEAD_START / 2)
