"""The two sides of each message. All are buffers of doubles, with text only for names and errors.

docs/protocol.md fixes their layout, and include/mpiopt.h is the other implementation of the worker's side.
"""

import dataclasses
import math
import pickle
from array import array
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from mpiopt.pools.mpi.waiting import wait_until
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import Assignment

PROTOCOL = 1


class Tag(IntEnum):
    """The kinds of message."""

    HELLO = 1
    ORDER = 2
    REPORT = 3
    TEXT = 4
    OBJECT = 5
    """A pickle, between Python ranks alone: a start-up error, an outcome's extras, or the final result."""


class Order(IntEnum):
    """The first number of a message from the master."""

    STOP = 0
    START = 1
    TRIAL = 2
    CANCEL = 3


class Report(NamedTuple):
    """One rank's answer. `numbers` are its values and constraints as they were sent."""

    rank: int
    outcome: Outcome
    seconds: float
    numbers: list[float]


DROPPED = Outcome(cause=Cause.CANCELLED)
"""What a rank reports that left an evaluation because it had failed elsewhere in the group."""


_CAUSES = (None, Cause.ERROR, Cause.NOT_FINITE, Cause.CRASH, Cause.TIMEOUT, Cause.INVALID, Cause.CANCELLED)
_DROPPED_STATUS = len(_CAUSES)

_IN_REPORT = ("value", "constraints", "gradient", "objectives", "cause", "message")
_EXTRAS = [field.name for field in dataclasses.fields(Outcome) if field.name not in _IN_REPORT]
"""The fields of an outcome that a report has no place for. A Python worker sends those that are not empty."""


def send_numbers(link: MPI.Intracomm, rank: int, tag: Tag, numbers: Sequence[float]) -> None:
    """Send a buffer of doubles."""
    link.Send([array("d", numbers), MPI.DOUBLE], rank, tag)


def receive_numbers(
    link: MPI.Intracomm, rank: int, tag: Tag, patience: float = math.inf
) -> tuple[int, list[float]]:
    """Return the sender and the numbers, of which there are none if `patience` runs out."""
    status = MPI.Status()
    if not wait_until(lambda: link.Iprobe(rank, tag, status), patience):
        return rank, []
    numbers = array("d", bytes(status.Get_count(MPI.BYTE)))
    link.Recv([numbers, MPI.DOUBLE], status.Get_source(), tag)
    return status.Get_source(), numbers.tolist()


def send_bytes(link: MPI.Intracomm, ranks: Sequence[int], tag: Tag, data: bytes) -> None:
    """Send text or a pickle, which may be too long to leave before its receiver is ready."""
    requests = [link.Isend([data, MPI.BYTE], rank, tag) for rank in ranks]
    wait_until(lambda: MPI.Request.Testall(requests))


def receive_bytes(link: MPI.Intracomm, rank: int, tag: Tag) -> bytearray:
    """Receive what `send_bytes` sent."""
    status = MPI.Status()
    wait_until(lambda: link.Iprobe(rank, tag, status))
    data = bytearray(status.Get_count(MPI.BYTE))
    wait_until(link.Irecv([data, MPI.BYTE], rank, tag).Test)
    return data


def send_trial(
    link: MPI.Intracomm, rank: int, trial: Assignment, numbers: Sequence[float], seed: int = 0
) -> None:
    """Send a trial. `numbers` are its variables and then any constants. Python workers need no `seed`."""
    head = [Order.TRIAL, trial.problem, trial.flags, len(trial.x), len(numbers) - len(trial.x)]
    send_numbers(link, rank, Tag.ORDER, [*head, *numbers, trial.number, trial.worker, trial.slot, seed])


def receive_trial(link: MPI.Intracomm) -> Assignment | None:
    """Return the next trial, or None once the master says stop."""
    while (order := receive_numbers(link, 0, Tag.ORDER)[1])[0] != Order.TRIAL:
        if order[0] == Order.STOP:
            return None
    _, problem, flags, variables, constants = map(int, order[:5])
    number, worker, slot = map(int, order[5 + variables + constants :][:3])
    return Assignment(problem, order[5 : 5 + variables], flags, number, worker, slot)


def send_report(link: MPI.Intracomm, outcome: Outcome, seconds: float) -> None:
    """Send an outcome, then any text, then any extras."""
    values = outcome.objectives or (() if math.isnan(outcome.value) else (outcome.value,))
    status = _DROPPED_STATUS if outcome is DROPPED else _CAUSES.index(outcome.cause)
    constraints, gradient = outcome.constraints, outcome.gradient
    head = [status, seconds, bool(outcome.message), len(values), len(constraints), len(gradient)]
    extras = {name: value for name in _EXTRAS if _is_given(value := getattr(outcome, name))}
    send_numbers(link, 0, Tag.REPORT, [*head, *values, *constraints, *gradient, bool(extras)])
    if outcome.message:
        send_bytes(link, [0], Tag.TEXT, outcome.message.encode(errors="replace"))
    if extras:
        send_bytes(link, [0], Tag.OBJECT, pickle.dumps(extras))


def _is_given(value: object) -> bool:
    return isinstance(value, np.ndarray) or bool(value)


def receive_report(link: MPI.Intracomm, patience: float, from_python: bool) -> Report | None:
    """Return the next report, or None if `patience` runs out."""
    rank, numbers = receive_numbers(link, MPI.ANY_SOURCE, Tag.REPORT, patience)
    if not numbers:
        return None
    try:
        status, seconds, has_text, values, constraints, slopes = numbers[:6]
        first = 6 + int(values)
        second = first + int(constraints)
        end = second + int(slopes)
        sound = 6 <= first <= second <= end <= len(numbers) and 0 <= seconds < math.inf
        sound = sound and 0 <= status <= _DROPPED_STATUS
    except (ValueError, OverflowError):
        sound = False
    if not sound:
        message = f"rank {rank} sent a report that breaks the worker protocol: {numbers[:8]}."
        return Report(rank, Outcome(cause=Cause.INVALID, message=message), 0.0, [])
    text = receive_bytes(link, rank, Tag.TEXT).decode(errors="replace") if has_text else ""
    extras = pickle.loads(receive_bytes(link, rank, Tag.OBJECT)) if from_python and numbers[end] else {}
    if status == _DROPPED_STATUS:
        return Report(rank, DROPPED, seconds, [])
    outcome = Outcome(
        value=numbers[6] if values == 1 else math.nan,
        constraints=tuple(numbers[first:second]),
        gradient=tuple(numbers[second:end]),
        objectives=tuple(numbers[6:first]) if values > 1 else (),
        cause=_CAUSES[int(status)],
        message=text,
        **extras,
    )
    return Report(rank, outcome, seconds, numbers[6:second])
