"""What looks wrong in the way that a launch has placed its ranks, and what to set."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

from mpiopt.system.placement import Placement, ranges

_UNBIND = (
    "give Open MPI's mpiexec `--bind-to none` (or set PRTE_MCA_hwloc_default_binding_policy=none), MPICH's "
    "`-bind-to none`, or srun `--cpus-per-task={}`"
)


class Diagnosis:
    """Judges a launch. Rank 0 is the master, which sleeps, unless it is alone.

    `nested` is the number of ranks that each evaluation starts with its own mpiexec.
    """

    def __init__(self, ranks: Mapping[int, Placement], nested: int = 1) -> None:
        self._ranks = ranks
        self._nested = nested
        self._workers: dict[str, list[Placement]] = defaultdict(list)
        for rank, place in ranks.items():
            if rank or len(ranks) == 1:
                self._workers[place.host].append(place)

    def warnings(self) -> list[str]:
        """Return what is wrong, the worst first. Each fault is told once, with the hosts that have it."""
        return self._collect(
            self._unseen_folder, self._too_few_cores, self._stacked, self._too_many_threads, self._no_gpu
        )

    def notes(self) -> list[str]:
        """Return what is wrong only for some objectives."""
        return self._collect(self._more_workers_than_cores, self._shared_gpus) + list(self._unused_nodes())

    def _collect(self, *checks: Callable[[Sequence[Placement]], str]) -> list[str]:
        found = []
        fullest_first = sorted(self._workers.items(), key=lambda item: -len(item[1]))
        for check in checks:
            faults = [(host, text) for host, workers in fullest_first if (text := check(workers))]
            if faults:
                (host, text), others = faults[0], len(faults) - 1
                more = f" and {others} more host{'s' * (others > 1)}" if others else ""
                found.append(f"on {host}{more}, {text}")
        return found

    def _unseen_folder(self, workers: Sequence[Placement]) -> str:
        if all(place.sees_folder for place in workers):
            return ""
        return "the problem's folder is missing, or is another one. Put it on a file system that all share."

    def _too_few_cores(self, workers: Sequence[Placement]) -> str:
        for place in workers:
            wanted, variable = place.asked
            why = f"{variable} is {wanted}"
            if self._nested > wanted:
                wanted, why = self._nested, f"its command starts {self._nested} ranks"
            if len(place.cores) < min(wanted, place.host_cores):
                return (
                    f"a worker is bound to {_cores(len(place.cores))} although {why}, so its evaluations are "
                    f"slow. To free it, {_UNBIND.format(wanted)}."
                )
        return ""

    def _stacked(self, workers: Sequence[Placement]) -> str:
        cores = _shared(workers)
        if len(cores) >= min(len(workers), workers[0].host_cores):
            return ""
        return (
            f"{len(workers)} workers are bound to the same {_cores(len(cores))} ({ranges(cores)}) of the "
            f"host's {workers[0].host_cores}. Ask for a core for each rank, or {_UNBIND.format(1)}."
        )

    def _too_many_threads(self, workers: Sequence[Placement]) -> str:
        cores, most = len(_shared(workers)), max(place.threads for place in workers)
        if most == 1 or sum(place.threads for place in workers) <= cores:
            return ""
        own = [name for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS") if name in os.environ]
        share = max(1, cores // len(workers))
        setting = " ".join(f"{name}={share}" for name in ("OMP_NUM_THREADS", *own))
        who = f"{len(workers)} workers each start" if len(workers) > 1 else "a worker starts"
        return f"{who} {most} BLAS threads on {_cores(cores)}, which makes them crawl. Set {setting}."

    def _no_gpu(self, workers: Sequence[Placement]) -> str:
        has_gpus = os.environ.get("SLURM_JOB_GPUS") or os.environ.get("SLURM_STEP_GPUS")
        if not has_gpus or all(place.gpus for place in workers):
            return ""
        return "a worker sees no GPU although the job has some. Ask for them with --gpus-per-node."

    def _more_workers_than_cores(self, workers: Sequence[Placement]) -> str:
        cores = len(_shared(workers))
        if len(workers) * self._nested <= cores or self._stacked(workers):
            return ""
        each = f", with {self._nested} ranks each," if self._nested > 1 else ""
        return (
            f"{len(workers)} workers{each} share {_cores(cores)}. Unless evaluations mostly wait, start "
            f"{max(1, cores // self._nested)} there; the master needs no core."
        )

    def _shared_gpus(self, workers: Sequence[Placement]) -> str:
        gpus = workers[0].gpus
        if len(workers) == 1 or not gpus or any(place.gpus != gpus for place in workers):
            return ""
        if len(workers) > len(gpus):
            return (
                f"{len(workers)} workers see the same {len(gpus)} GPU{'s' * (len(gpus) > 1)}. If evaluations "
                "use one, start a worker for each, as gpu.sbatch does."
            )
        return (
            f"{len(workers)} workers see the same GPUs, and would all use the first. Choose one by "
            'current_trial().slot, or give a command env = { CUDA_VISIBLE_DEVICES = "{{mpiopt.slot}}" }.'
        )

    def _unused_nodes(self) -> Iterator[str]:
        nodes = os.environ.get("SLURM_JOB_NUM_NODES", "")
        used = len({place.host for place in self._ranks.values()})
        if nodes.isdecimal() and used < int(nodes):
            yield f"the job has {nodes} nodes, and the ranks are on {used}. Start $SLURM_NTASKS ranks."


def _shared(workers: Sequence[Placement]) -> frozenset[int]:
    return frozenset().union(*(place.cores for place in workers))


def _cores(count: int) -> str:
    return f"{count} core{'s' * (count > 1)}"
