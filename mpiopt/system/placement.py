"""What one rank has to work with: its host, cores, threads and GPUs."""

import contextlib
import itertools
import os
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from mpiopt.system.threads import blas_threads

_GPU_LISTS = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "ZE_AFFINITY_MASK")


@dataclass(frozen=True)
class Placement:
    """Cores are counted as the operating system does, so a hardware thread is one."""

    host: str
    cores: frozenset[int]
    host_cores: int
    """How many a process that nothing has bound may use."""
    threads: int = 1
    """Of BLAS or OpenMP."""
    asked: tuple[int, str] = (1, "")
    """How many cores the user meant each rank to have, and the variable that says so."""
    gpus: tuple[str, ...] = ()
    sees_folder: bool = True


def placement() -> Placement:
    """Describe this process."""
    counts = [(_count(name), name) for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS")]
    cores = _affinity(0)
    return Placement(
        host=socket.gethostname(),
        cores=cores,
        host_cores=len(cores | _affinity(1)),  # in a container, the first process has the container's cores
        threads=blas_threads(),
        asked=max(counts),
        gpus=_gpus(),
    )


def ranges(numbers: Iterable[int]) -> str:
    """Write whole numbers briefly.

    >>> ranges([5, 0, 1, 2])
    '0-2,5'
    """
    runs = itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    spans = [[number for _, number in run] for _, run in runs]
    return ",".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)


def _affinity(pid: int) -> frozenset[int]:
    with contextlib.suppress(AttributeError, OSError):
        return frozenset(os.sched_getaffinity(pid))
    return frozenset(range(os.cpu_count() or 1))


def _count(variable: str) -> int:
    text = os.environ.get(variable, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() else 1


def _gpus() -> tuple[str, ...]:
    """Name the GPUs from the variables that restrict them, or else from NVIDIA's devices. None is woken."""
    for variable in _GPU_LISTS:
        if variable in os.environ:
            names = (name.strip() for name in os.environ[variable].split(","))
            return tuple(itertools.takewhile(lambda name: name not in ("", "-1", "NoDevFiles"), names))
    devices = [path for path in Path("/dev").glob("nvidia[0-9]*") if os.access(path, os.R_OK)]
    return tuple(map(str, range(len(devices))))
