"""Numbering the workers of each node from 0."""

import errno
import itertools
import socket
import sys
import threading
from collections import Counter
from collections.abc import Mapping

from mpiopt.system.forking import forget, keep_private

_claims: dict[int, tuple[str, int, socket.socket]] = {}
"""For each thread of an executor: the run that it last served, its slot, and what holds the slot."""


def slots_by_host(hosts: Mapping[int, str]) -> dict[int, int]:
    """Return each worker's slot, given each worker's host."""
    counts: Counter[str] = Counter()
    slots = {}
    for worker, host in sorted(hosts.items()):
        slots[worker] = counts[host]
        counts[host] += 1
    return slots


def claim_slot(run: str, otherwise: int) -> int:
    """Return the slot of this thread of an executor, which keeps it for the whole run.

    An executor does not say where its workers are, so each takes the lowest slot that is free on its node. A
    name in Linux's abstract socket namespace is the lock: it needs no file, and ends with its holder.
    """
    thread = threading.get_ident()
    if thread in _claims and _claims[thread][0] == run:
        return _claims[thread][1]
    _release(thread)
    if sys.platform != "linux":
        return otherwise
    lock = socket.socket(socket.AF_UNIX)
    for slot in itertools.count():
        try:
            lock.bind(f"\0mpiopt-{run}-{slot}")
            break
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                lock.close()
                return otherwise
    keep_private(lock.fileno())
    _claims[thread] = run, slot, lock
    return slot


def release_slots(run: str) -> None:
    """Free the slots that threads of this process hold for a run."""
    for thread, claim in list(_claims.items()):
        if claim[0] == run:
            _release(thread)


def _release(thread: int) -> None:
    if claim := _claims.pop(thread, None):
        forget(claim[2].fileno())
        claim[2].close()
