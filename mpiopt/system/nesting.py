"""The environment of a simulation or a child process, which may start MPI or a launcher of its own.

It loses what would tie it to the launch that started mpiopt, and keeps the rest: the site's settings for MPI,
and the local ranks by which people choose a GPU.
"""

import contextlib
import functools
import os
import re
import socket
import tempfile
from collections.abc import Iterator
from typing import Any

from mpiopt.system.exit_guard import may_patch
from mpiopt.system.launcher import under_launcher

# With these, a child's MPI would try to join this launch, and die or hang it.
_LAUNCH = r"""
    PMI_.* | PMIX_(?!MCA_|PREFIX$|INSTALL_PREFIX$).* | HYDI_.* | PALS_(RANKID|APID|APINFO) | ALPS_APP_PE
  | (OMPI|MV2)_COMM_WORLD_(RANK|SIZE) | OMPI_(ARGV|COMMAND|FILE_LOCATION|FIRST_RANKS|NUM_APP_CTX)
  | OMPI_(APP_CTX_NUM_PROCS|UNIVERSE_SIZE|WORLD_SIZE) | PRTE_LAUNCHED | MPIOPT_CONTROL
  | OMPI_MCA_(num_procs|initial_wdir|cpu_type|shmem_RUNTIME_QUERY_hint|mpi_oversubscribe|pmix)
  | OMPI_MCA_orte_(?!tmpdir_base$).* | (OMPI|PRTE)_MCA_(ess|ess_.*|plm|ras) | PRTE_MCA_prte_hnp_uri
"""
# With these, a nested launcher would lay out its ranks like this launch's.
_LAYOUT = r"""
    HYDRA_(HOST_FILE|BINDING|MAPPING|RMK|LAUNCHER.*|BOOTSTRAP.*) | I_MPI_HYDRA_(HOST_FILE|RMK|BOOTSTRAP.*)
  | I_MPI_PMI_LIBRARY | PRTE_MCA_prte_default_(hostfile|dash_host) | OMPI_MCA_rmaps_(?!base_oversubscribe$).*
  | SLURM_(JOBID|NODELIST|NNODES|JOB_NUM_NODES|NPROCS|NTASKS.*|TASKS_PER_NODE|DISTRIBUTION|HOSTFILE)
  | SLURM_(ARBITRARY_NODELIST|(CPU|MEM)_BIND.*|(TRES|GPUS)_PER_TASK|HINT|EXACT|EXCLUSIVE|EXTERNAL_LAUNCHER)
  | SLURM_(STEPID|STEP_(?!GPUS$).*|SRUN_COMM_.*|PMI.*|PTY_.*|LABELIO|STD(IN|OUT|ERR)MODE) | SRUN_CPUS_PER_TASK
"""
# How Open MPI and MPICH find the hosts of a job under PBS, Cobalt, LSF, Grid Engine and LoadLeveler.
_HOST_LISTS = r"""
    PBS_(NODEFILE|ENVIRONMENT) | COBALT_(NODEFILE|JOBID) | PE_HOSTFILE | LOADL_HOSTFILE
  | LSB_(JOBID|HOSTS|MCPU_HOSTS|DJOB_HOSTFILE|DJOB_RANKFILE|AFFINITY_HOSTFILE|RANK_HOSTFILE)
"""
# Open MPI binds from the node's first core on, whatever cores it was started on. Versions 5 and 4.
_UNBOUND = {"PRTE_MCA_hwloc_default_binding_policy": "none", "OMPI_MCA_hwloc_base_binding_policy": "none"}
_MAPPING = "PRTE_MCA_rmaps_default_mapping_policy"

_CONFINED = "MPIOPT_ONE_NODE"
"""Is 1 in a rank's descendants, which have lost the launcher's own variables. Users may set it to 0."""

MOST_NESTED_TASKS = 1024


def nested_environment(command: str = "") -> dict[str, str]:
    """Return the environment for a program that this process starts."""
    # A run that is alone in its job may give each simulation all the nodes. A rank has only its own.
    confined = os.environ[_CONFINED] != "0" if _CONFINED in os.environ else under_launcher()
    hidden = re.compile(
        "|".join([_LAUNCH, _LAYOUT, _HOST_LISTS] if confined else [_LAUNCH, _LAYOUT]), re.VERBOSE
    )
    environment = {name: value for name, value in os.environ.items() if not hidden.fullmatch(name)}
    environment |= _UNBOUND
    # Its mpiexec would catch SIGUSR1 in order to pass it on, and so its ranks would not ignore it.
    environment["PRTE_MCA_ess_base_forward_signals"] = "none"
    if _MAPPING in environment:  # PE is the cores for each worker, not for each of its ranks
        environment[_MAPPING] = re.sub(r"(?i)[:,]pe=\d+", "", environment[_MAPPING])
    if confined:
        environment[_CONFINED] = "1"
        # A new job would take srun's defaults for its own, and wait for this very node.
        if "SLURM_JOB_ID" in environment and not re.search(r"\b(sbatch|salloc)\b", command):
            environment |= _srun_on_this_node()
    return environment


def set_environment(environment: dict[str, str]) -> None:
    """Give this process another environment, such as that of a nested program."""
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment)


@contextlib.contextmanager
def multiprocessing_outside_launch() -> Iterator[None]:
    """Keep the launch's variables from the fresh interpreters that `multiprocessing` starts meanwhile.

    Its fork server, the default from Python 3.14, imports the user's script again, and so may start MPI. It
    takes no environment, so the function that starts it is wrapped.
    """
    if not (under_launcher() and may_patch()):
        yield
        return
    from multiprocessing import util

    spawn = util.spawnv_passfds

    def spawn_outside(*arguments: Any) -> int:
        # These calls change what a child inherits, and leave `os.environ` as it is for other threads.
        hidden = os.environ.keys() - nested_environment().keys()
        for name in hidden:
            os.unsetenv(name)
        try:
            return spawn(*arguments)
        finally:
            for name in hidden:
                os.putenv(name, os.environ[name])

    vars(util)["spawnv_passfds"] = spawn_outside
    try:
        yield
    finally:
        vars(util)["spawnv_passfds"] = spawn


def nested_ranks(command: str) -> int:
    """Count the ranks that a command starts with mpiexec, as far as its text shows.

    >>> nested_ranks("mpirun --bind-to none -np 8 ./simulate -n 100")
    8
    """
    found = re.search(r"\bmpi(?:exec|run)\b[^;&|]*?\s--?np?[ =]+(\d{1,6})\b", command)
    return max(1, int(found[1])) if found else 1


def _srun_on_this_node() -> dict[str, str]:
    """Return the defaults for a nested srun. Its own options go over them."""
    defaults = {
        "SLURM_NTASKS": "1",
        "SLURM_OVERLAP": "1",  # or it would wait for ever for the cores that mpiopt's own step holds
        "SLURM_OVERCOMMIT": "1",  # or from SLURM 23.11 each of its tasks would claim SLURM_CPUS_PER_TASK
        "SLURM_CPU_BIND": "none",  # steps that overlap would all be bound to the job's first cores
    }
    with contextlib.suppress(OSError):
        node = os.environ.get("SLURMD_NODENAME") or socket.gethostname().partition(".")[0]
        defaults["SLURM_HOSTFILE"] = _host_file(node, os.getpid())
    return defaults


@functools.cache
def _host_file(node: str, pid: int) -> str:
    """Make a list of hosts, srun's only way to take a node from the environment. It ends with the process."""
    descriptor, path = tempfile.mkstemp()
    os.unlink(path)
    os.write(descriptor, f"{node}\n".encode() * MOST_NESTED_TASKS)
    return f"/proc/{pid}/fd/{descriptor}"
