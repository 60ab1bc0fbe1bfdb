"""What an objective can learn of the evaluation that it is making, and the outputs that it may record."""

import hashlib
import math
import os
import reprlib
from collections.abc import Mapping
from threading import get_ident
from typing import Any

import numpy as np

from mpiopt.data.returned import invalid
from mpiopt.job.objective import Objective
from mpiopt.objectives.call import Call
from mpiopt.objectives.opened_files import traced
from mpiopt.results.outcome import Outcome, Recorded
from mpiopt.results.trial import Assignment

MAX_OUTPUTS = 1000
MAX_NAME = 100
MAX_TEXT = 1000
"""Recorded text is cut to so many characters. Its length may vary with the point, so it ends no run."""

SEEDS = 899_999_963
"""The largest seed. It is a prime, and some simulators take no seed above 900,000,000."""


class CurrentTrial:
    """The evaluation that is being made.

    Attributes
    ----------
    number : int
        Counts a problem's trials from 1, as the journal does.
    worker : int
        As in the history. Under MPI it is the rank, or the first rank of the group.
    slot : int
        Counts the workers of this node from 0, to give each its own GPU, say.
    seed : int
        From 1 to 899,999,963. It differs for each trial, and is the same when a run is repeated.
    """

    __slots__ = ("_problem", "_recorded", "number", "slot", "worker")

    def __init__(self, problem: str, number: int, worker: int, slot: int) -> None:
        self.number = number
        self.worker = worker
        self.slot = slot
        self._problem = problem
        self._recorded: dict[str, Recorded] = {}

    def __repr__(self) -> str:
        return f"<trial {self.number} on worker {self.worker}, slot {self.slot}, with seed {self.seed}>"

    @property
    def seed(self) -> int:
        return trial_seed(self._problem, self.number)

    def record(self, outputs: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        """Keep numbers or short text beside the value, as in ``record(drag=0.31, regime="laminar")``.

        A dict allows names that are no Python names. None, NaN and the infinities are kept as missing.
        """
        if not isinstance(outputs, Mapping | None):
            raise invalid(f"record needs names, as in record(drag=0.31), not {reprlib.repr(outputs)}.")
        for name, value in {**(outputs or {}), **named}.items():
            if not (isinstance(name, str) and 0 < len(name) <= MAX_NAME and name.isprintable()):
                wanted = f"1 to {MAX_NAME} printable characters"
                raise invalid(f"the name of a recorded output must be {wanted}, not {reprlib.repr(name)}.")
            self._recorded[str(name)] = _plain(name, value)
            if len(self._recorded) > MAX_OUTPUTS:
                raise invalid(f"an evaluation can record at most {MAX_OUTPUTS} outputs.")


_running: dict[int, CurrentTrial] = {}
"""The evaluations of this process, by the thread that makes each."""


def current_trial() -> CurrentTrial:
    """Return the evaluation that is being made: its `number`, `worker`, `slot` and `seed`, and `record`.

    Call it in the objective or a constraint. Outside a run, as when you call the objective yourself, the
    number is 0, the seed is random and what is recorded is dropped.

    Examples
    --------
    >>> import mpiopt
    >>> def lift(x):
    ...     mpiopt.current_trial().record(drag=2 * x[0])
    ...     return -x[0]
    >>> mpiopt.minimize(lift, [(0, 1)], x0=[1], max_evals=5).recorded
    {'drag': 2.0}
    """
    if trial := _running.get(get_ident()):
        return trial
    # A thread that the objective has started belongs to the one evaluation that there is.
    trials = list(_running.values())
    if len(trials) > 1:
        raise RuntimeError(
            f"this process is making {len(trials)} evaluations, and this thread is none of them. Call "
            "current_trial() in the objective itself, and pass the result to its threads."
        )
    return trials[0] if trials else CurrentTrial(os.urandom(8).hex(), 0, 0, 0)


def evaluate(objective: Objective, assignment: Assignment) -> Outcome:
    """Call an objective with `current_trial` set, and add what it records to the outcome."""
    _, x, flags, number, worker, slot, comm = assignment
    thread = get_ident()
    outer = _running.get(thread)  # an objective may itself call `minimize`
    try:
        trial = _running[thread] = CurrentTrial(objective.problem_name, number, worker, slot)
        call = Call(objective, x, flags, comm)
        outcome = traced(objective.traced_run, call) if objective.traced_run else call()
    finally:
        if outer:
            _running[thread] = outer
        else:
            _running.pop(thread, None)
    if trial._recorded:
        outcome.recorded = trial._recorded.copy()
    return outcome


def trial_seed(problem: str, number: int) -> int:
    """Return a trial's seed. It goes by the problem's name, so that a series may be reordered or extended."""
    start = int.from_bytes(hashlib.blake2b(problem.encode(errors="replace"), digest_size=8).digest())
    # This power permutes the numbers below the prime, so neighbouring trials get distinct, unrelated seeds.
    return pow(start + number, 65537, SEEDS) + 1


def _plain(name: str, value: Any) -> Recorded:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str):
        text = value[: MAX_TEXT + 1].encode(errors="backslashreplace").decode()
        return text if len(text) <= MAX_TEXT else f"{text[: MAX_TEXT - 3]}..."
    if value is None or value is np.ma.masked:
        return None
    try:
        number = np.asarray(value).item() if hasattr(value, "__array__") else value
        if isinstance(number, str):
            return _plain(name, number)
        if not isinstance(number, bytes):
            plain = int(number) if isinstance(number, int) else float(number)
            return plain if math.isfinite(plain) else None
    except (TypeError, ValueError, OverflowError):
        pass
    shown = " ".join(reprlib.repr(value).split())
    raise invalid(f"the recorded output {name!r} must be one real number or short text, not {shown}.")
