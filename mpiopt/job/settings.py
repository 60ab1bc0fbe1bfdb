"""How a run is to go, checked in one place."""

import math
import os
import re
import reprlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from mpiopt.box.variables import is_number
from mpiopt.job.objective import Objective
from mpiopt.job.problem import Task
from mpiopt.system.errors import InputError

MAX_WORKERS = 1024
OUTAGE_WAIT = 300.0
"""The default for a run with a journal, in seconds."""
_UNITS = {"": 1.0, "ms": 0.001, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


@dataclass(frozen=True)
class Settings:
    """The arguments of `minimize` that concern the run rather than a problem."""

    method: str = "auto"
    options: Mapping[str, object] | None = None
    max_evals: int | None = None
    max_time: float | None = None
    callback: Callable[[Any], object] | None = None
    workers: int | Executor | None = None
    ranks_per_eval: int = 1
    reproducible: bool = False
    journal: str | os.PathLike[str] | None = None
    fresh: bool = False
    keep_values: bool = False
    outage_wait: float | None = None
    eval_timeout: float | None = None
    isolate: bool = False
    progress: bool | None = None

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "max_evals": None if self.max_evals is None else count("max_evals", self.max_evals),
            "max_time": None if self.max_time is None else seconds("max_time", self.max_time),
            "eval_timeout": None if self.eval_timeout is None else seconds("eval_timeout", self.eval_timeout),
            "outage_wait": None
            if self.outage_wait is None
            else seconds("outage_wait", self.outage_wait, True),
            "ranks_per_eval": count("ranks_per_eval", self.ranks_per_eval),
            "workers": _workers(self.workers),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        _expect("method", self.method, isinstance(self.method, str), "a name such as 'auto'")
        _expect("options", self.options, isinstance(self.options, Mapping | None), "a dict")
        _expect("callback", self.callback, self.callback is None or callable(self.callback), "a function")
        _expect("journal", self.journal, isinstance(self.journal, str | os.PathLike | None), "a path")
        if self.journal is not None:  # or a folder named ~ would be made, which is dangerous to remove
            object.__setattr__(self, "journal", os.path.expanduser(self.journal))
        for name in ("reproducible", "isolate", "progress", "fresh", "keep_values"):
            _expect(name, getattr(self, name), getattr(self, name) in (True, False, None), "true or false")
        if self.fresh and self.keep_values:
            raise InputError("fresh sets the old values aside, and keep_values keeps them; choose one.")

    @property
    def outage_seconds(self) -> float:
        """How long to wait for an outage to end. Zero means that outages are not looked for."""
        if self.outage_wait is None:
            return 0.0 if self.journal is None else OUTAGE_WAIT
        return self.outage_wait


@dataclass(frozen=True)
class Job:
    """What every rank needs to take part in a run."""

    tasks: Sequence[Task]
    settings: Settings

    def __post_init__(self) -> None:
        if not self.tasks:
            raise InputError("the series has no problems.")
        name, uses = Counter(task.name for task in self.tasks).most_common(1)[0]
        if uses > 1:
            raise InputError(f"{uses} problems are named {name!r}; each needs a name of its own.")

    @property
    def objectives(self) -> list[Objective]:
        """What a worker may be asked to call: those of the problems, and then those of their experiments."""
        experiments = (own for task in self.tasks for own in task.experiments.values())
        return [task.objective for task in (*self.tasks, *experiments)]

    @property
    def advice(self) -> list[str]:
        """What to tell someone who may have taken a series of fits for one fit to several experiments."""
        fits = [set(task.space.names) for task in self.tasks if task.likelihood and not task.experiments]
        text = (
            f"this series is {len(fits)} separate fits, each with its own values. To fit one set of values "
            "to all their data, write [[experiment]] in place of [[series]] (in Python, experiments=)"
        )
        return [text] if len(fits) > 1 and set.intersection(*fits) else []

    @property
    def budget(self) -> int:
        """The most evaluations of all the problems together."""
        return self.settings.max_evals or sum(task.default_budget for task in self.tasks)


def count(name: str, value: Any) -> int:
    """Check a whole number of at least 1; 1e4 will do."""
    whole = is_number(value) and math.isfinite(value) and value == int(value)
    _expect(name, value, whole and value >= 1, "a whole number of at least 1")
    return int(value)


def seconds(name: str, value: Any, or_zero: bool = False) -> float:
    """Check a duration: a number of seconds, or text such as 90s, 10m or 2h."""
    amount = value
    match = isinstance(value, str) and re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([a-z]*)", value.strip().lower())
    if match and match[2] in _UNITS:
        amount = float(match[1]) * _UNITS[match[2]]
    holds = is_number(amount) and (amount >= 0 if or_zero else amount > 0)
    _expect(
        name,
        value,
        holds,
        f"a time {'of zero or more' if or_zero else 'above zero'}: seconds, or 90s, 10m, 2h",
    )
    return float(amount)


def _workers(workers: Any) -> Any:
    if workers is None or (hasattr(workers, "submit") and not isinstance(workers, type)):
        return workers
    if is_number(workers) and workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    fits = is_number(workers) and workers in range(1, MAX_WORKERS + 1)
    _expect("workers", workers, fits, f"from 1 to {MAX_WORKERS} processes, -1 for all cores, or an Executor")
    return int(workers)


def _expect(name: str, value: object, holds: bool, wanted: str) -> None:
    if not holds:
        raise InputError(f"{name} must be {wanted}, not {reprlib.repr(value)}.")
