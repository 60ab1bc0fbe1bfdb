"""How a run is to go, checked in one place."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, TypeVar

from mpiopt.box.variables import is_number
from mpiopt.job.amounts import count, seconds
from mpiopt.job.objective import Objective
from mpiopt.job.problem import Problem, Task
from mpiopt.system.errors import InputError, expect
from mpiopt.system.threads import cores

MAX_WORKERS = 1024
OUTAGE_WAIT = 300.0
"""The default for a run with a journal, in seconds."""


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
        wait = partial(seconds, or_zero=True)
        checks: dict[str, Callable[[str, Any], object]] = {
            "max_evals": count,
            "max_time": seconds,
            "eval_timeout": seconds,
            "outage_wait": wait,
        }
        for name, check in checks.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name)))
        object.__setattr__(self, "ranks_per_eval", count("ranks_per_eval", self.ranks_per_eval))
        object.__setattr__(self, "workers", _workers(self.workers))
        expect("method", self.method, isinstance(self.method, str), "a name such as 'auto'")
        expect("options", self.options, isinstance(self.options, Mapping | None), "a dict")
        expect("callback", self.callback, self.callback is None or callable(self.callback), "a function")
        expect("journal", self.journal, isinstance(self.journal, str | os.PathLike | None), "a path")
        if self.journal is not None:  # or a folder named ~ would be made, which is dangerous to remove
            object.__setattr__(self, "journal", os.path.expanduser(self.journal))
        for name in ("reproducible", "isolate", "progress", "fresh", "keep_values"):
            expect(name, getattr(self, name), getattr(self, name) in (True, False, None), "true or false")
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


_Fields = TypeVar("_Fields", Problem, Settings)


def filled(kind: type[_Fields], arguments: Mapping[str, Any]) -> _Fields:
    """Make a `Problem` or `Settings` from those arguments of a call that have the names of its fields."""
    return kind(**{field.name: arguments[field.name] for field in fields(kind) if field.name in arguments})


def _workers(workers: Any) -> Any:
    if workers is None or (hasattr(workers, "submit") and not isinstance(workers, type)):
        return workers
    if is_number(workers) and workers == -1:
        return cores()
    fits = is_number(workers) and workers in range(1, MAX_WORKERS + 1)
    expect("workers", workers, fits, f"from 1 to {MAX_WORKERS} processes, -1 for all cores, or an Executor")
    return int(workers)
