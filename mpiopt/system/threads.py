"""The thread pools of BLAS and OpenMP, each of which takes every core unless it is told otherwise."""

import os
from dataclasses import dataclass
from typing import Any, Self

# Every library falls back on OMP_NUM_THREADS, but for Apple's, which threadpoolctl cannot reach.
_GENERAL = ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_OF_A_LIBRARY = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
}
_OPENBLAS_MOST = 64
"""NumPy's OpenBLAS is built for at most so many threads."""


def cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def blas_threads() -> int:
    """Return the most threads that any loaded library of BLAS or OpenMP would use."""
    return max((library.num_threads or 1 for library in _libraries()), default=1)


@dataclass(frozen=True)
class ThreadShare:
    """What one of several local workers may use: the user's choice, or else an equal part of the cores."""

    threads: int | None
    """None if there is nothing to share out: the worker is alone, or the user has set OMP_NUM_THREADS."""
    choices: dict[str, int]
    """The numbers that the user has given to single libraries, by their files."""

    @classmethod
    def among(cls, workers: int) -> Self:
        """Work out the share, in the process that starts the workers."""
        share = None if workers == 1 or _is_set(*_GENERAL) else max(1, cores() // workers)
        return cls(share, {it.filepath: it.num_threads for it in _libraries() if _is_chosen(it)})

    @property
    def environment(self) -> dict[str, str]:
        """For the libraries that a worker has yet to load, and the programs that it starts."""
        return dict.fromkeys(_GENERAL, str(self.threads)) if self.threads else {}

    def apply(self) -> None:
        """Keep this process to the share."""
        os.environ.update(self.environment)
        for library in _libraries():
            own = _is_set(*_OF_A_LIBRARY.get(library.internal_api, ()))
            limit = self.choices.get(library.filepath, None if own else self.threads)
            if limit and limit != library.num_threads:
                library.set_num_threads(limit)


def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().lib_controllers)


def _is_set(*names: str) -> bool:
    return any(os.environ.get(name) for name in names)


def _is_chosen(library: Any) -> bool:
    """Tell whether a library's number comes from its own variable, or from a call of `threadpool_limits`."""
    defaults = {cores(), min(cores(), _OPENBLAS_MOST)}
    if library.internal_api in ("mkl", "blis"):
        defaults.add(cores() // 2)  # these count two hardware threads as one core
    return _is_set(*_OF_A_LIBRARY.get(library.internal_api, ())) or library.num_threads not in defaults
