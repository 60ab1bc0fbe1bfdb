"""What the environment says about the MPI launcher and the batch job, without starting MPI."""

import atexit
import math
import os
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from types import TracebackType
from typing import Any, NoReturn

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
_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "PRTE_", "OPAL_", "HYDRA_", "HYDI_", "MPI_LOCAL", "SLURM_")
# The user's consent, the libraries' locations, and what simulators read: none makes a child join this launch.
_KEPT = (
    *("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_MCA_rmaps_base_oversubscribe", "PRTE_MCA_rmaps_default_mapping_policy"),
    *("OPAL_PREFIX", "SLURM_CONF", "SLURM_ARRAY_", "SLURM_CPUS_PER_TASK", "SLURM_SUBMIT_DIR", "SLURM_TMPDIR"),
    *("SLURM_JOB_ID", "SLURM_MPI_TYPE"),  # for a command's own srun, which would otherwise queue a new job
)

FINALIZE_PATIENCE = 10
HEAD_START = 3.0


def _first_number(names: tuple[str, ...]) -> tuple[str, int]:
    for name in names:
        if os.environ.get(name, "").isdecimal():
            return name, int(os.environ[name])
    return "", 0


def launched_size() -> tuple[str, int]:
    """Return the variable that holds the number of processes launched, and that number (0 if none does)."""
    return _first_number(_SIZES)


def is_first_rank() -> bool:
    """Tell whether this process is alone, or the first that a launcher started."""
    return not under_launcher() or _first_number((*_RANKS, "SLURM_PROCID"))[1] == 0


def under_launcher() -> bool:
    """Tell whether this process may be one of several that a launcher started."""
    name, size = launched_size()
    return size > 1 if name else bool(_first_number(_RANKS)[0])


def launcher_variables() -> list[str]:
    """Name the variables that would make a child's MPI try to join this job, and die or hang it."""
    return [name for name in os.environ if name.startswith(_PREFIXES) and not name.startswith(_KEPT)]


def job_end() -> float:
    """Return when the SLURM job ends, in seconds since the epoch, or infinity."""
    text = os.environ.get("SLURM_JOB_END_TIME", "")  # SLURM sets this from release 23.02
    if not text and (job := os.environ.get("SLURM_JOB_ID", "")).isdecimal():
        try:
            rows = subprocess.run(
                ["squeue", "-h", "-j", job, "-o", "%A %e"],
                env={**os.environ, "SLURM_TIME_FORMAT": "%s"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=10,
            ).stdout.splitlines()
        except (OSError, subprocess.TimeoutExpired):
            return math.inf
        # One task of a job array has the array's own id, for which squeue lists all the tasks.
        text = next((row.split()[-1] for row in rows if row.startswith(f"{job} ")), "")
    return float(text) if text.isdecimal() and int(text) else math.inf


def end_job_on_uncaught_error() -> None:
    """Keep a rank that dies outside mpiopt, of a failed import say, from hanging the job.

    If it has started MPI, it waits in MPI_Finalize for the others, which wait for it in `minimize`. An alarm
    kills it if that wait lasts, and the launcher then ends the job.
    """
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        previous(kind, error, trace)
        if hasattr(sys, "ps1") or sys.flags.inspect:
            return
        if "mpi4py.MPI" in sys.modules:
            _limit_finalize()
        else:
            atexit.register(end_job_before_mpi)

    sys.excepthook = hook


class EarlyExit:
    """Treats `sys.exit` with an error like an uncaught exception, until this rank's first run.

    After that, ranks may leave with any code while another works on. No hook sees an exit's code, so
    `sys.exit` is wrapped.
    """

    def __init__(self) -> None:
        self._exit = sys.exit
        self._failed: Callable[[], bool] = lambda: False

    def watch(self) -> None:
        """Start, when mpiopt is imported under a launcher."""
        sys.exit = self._note
        atexit.register(self._end_job)

    def dismiss(self) -> None:
        """Stop, because this rank has reached a run."""
        atexit.unregister(self._end_job)
        if sys.exit == self._note:
            sys.exit = self._exit

    def _note(self, status: Any = None, /) -> NoReturn:
        *_, (outermost, _) = traceback.walk_stack(sys._getframe())
        position = outermost.f_lasti
        # The program has moved on from there if it caught the exception.
        self._failed = lambda: status not in (None, 0) and outermost.f_lasti == position
        self._exit(status)

    def _end_job(self) -> None:
        if "mpi4py.MPI" in sys.modules and self._failed():
            _limit_finalize()


early_exit = EarlyExit()


def _limit_finalize() -> None:
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(FINALIZE_PATIENCE)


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
