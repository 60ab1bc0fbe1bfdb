"""The two sides of each message. All are buffers of doubles, with text only for hosts and errors."""

import math
from array import array
from collections.abc import Sequence
from enum import IntEnum

from mpi4py import MPI

from mpiopt.outcome import Cause, Outcome
from mpiopt.pools.mpi.waiting import wait_until

PROTOCOL = 1


class Tag(IntEnum):
    """The kinds of message."""

    HELLO = 1
    ORDER = 2
    REPORT = 3
    TEXT = 4
    OBJECT = 5
    """A pickle, between Python ranks alone: a start-up error, or the final result."""


class Order(IntEnum):
    """The first number of a message from the master."""

    STOP = 0
    START = 1
    TRIAL = 2


_CAUSES = (None, Cause.ERROR, Cause.NOT_FINITE, Cause.CRASH, Cause.TIMEOUT, Cause.INVALID, Cause.CANCELLED)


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


def send_report(link: MPI.Intracomm, outcome: Outcome, seconds: float) -> None:
    """Send [cause, seconds, has text, values, constraints, the numbers...], then any text."""
    values = outcome.objectives or (() if math.isnan(outcome.value) else (outcome.value,))
    head = [
        _CAUSES.index(outcome.cause),
        seconds,
        bool(outcome.message),
        len(values),
        len(outcome.constraints),
    ]
    send_numbers(link, 0, Tag.REPORT, [*head, *values, *outcome.constraints, *outcome.gradient])
    if outcome.message:
        send_bytes(link, [0], Tag.TEXT, outcome.message.encode(errors="replace"))


def receive_report(link: MPI.Intracomm, patience: float) -> tuple[int, Outcome, float] | None:
    """Return the rank, the outcome and the seconds of the next report, or None if `patience` runs out."""
    rank, numbers = receive_numbers(link, MPI.ANY_SOURCE, Tag.REPORT, patience)
    if not numbers:
        return None
    cause, seconds, has_text, values, constraints = numbers[:5]
    first, second = 5 + int(values), 5 + int(values) + int(constraints)
    outcome = Outcome(
        value=numbers[5] if values == 1 else math.nan,
        constraints=tuple(numbers[first:second]),
        gradient=tuple(numbers[second:]),
        objectives=tuple(numbers[5:first]) if values > 1 else (),
        cause=_CAUSES[int(cause)],
        message=receive_bytes(link, rank, Tag.TEXT).decode(errors="replace") if has_text else "",
    )
    return rank, outcome, seconds
