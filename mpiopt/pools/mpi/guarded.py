"""A group's communicator, on which no rank waits for one that has left the evaluation.

Each collective starts at a gate: a small reduction on a private duplicate. A rank that leaves the evaluation,
by an exception or otherwise, joins each gate's next round to close it, so its peers raise `Dropped` instead
of entering a collective that cannot end. Point-to-point calls poll, and ask meanwhile whether to give up.
"""

import functools
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from mpiopt.pools.mpi.waiting import duplicate, wait_until
from mpiopt.system.exit_guard import may_patch

QUICK_POLLS = 100
"""A solver's inner loop gets its answer within so many polls, and would lose more by the shortest sleep."""

_COLLECTIVES = """Barrier Bcast Gather Gatherv Scatter Scatterv Allgather Allgatherv Alltoall Alltoallv
    Alltoallw Reduce Allreduce Reduce_scatter Reduce_scatter_block Scan Exscan Neighbor_allgather
    Neighbor_allgatherv Neighbor_alltoall Neighbor_alltoallv Neighbor_alltoallw""".split()  # noqa: SIM905
_CONSTRUCTORS = """Dup Clone Dup_with_info Create Split Split_type Create_cart Sub Create_graph
    Create_dist_graph Create_dist_graph_adjacent""".split()  # noqa: SIM905
_PlainRequest = MPI.Request


class Dropped(BaseException):
    """The group's evaluation has failed elsewhere. The user's `except Exception` lets it by."""


class Gate:
    """The private side of one communicator."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.private = duplicate(comm)
        self.closed = False
        self.unwanted = False
        """Whether this rank is done with the communicator, which is freed after the evaluation."""
        self._vote = array("i", [0])

    def vote(self, close: bool) -> MPI.Request:
        """Join the next round. Once the request is complete, `verdict` tells whether any rank closed."""
        self._vote[0] = close
        return self.private.Iallreduce(MPI.IN_PLACE, [self._vote, MPI.INT], MPI.MAX)

    def verdict(self) -> bool:
        """Return the result of the last round."""
        return bool(self._vote[0])

    def free(self) -> None:
        """Free the communicator and its duplicate."""
        MPI.Comm.Free(self.comm)
        self.private.Free()


class Guard:
    """What the guarded communicators of one rank share."""

    def __init__(self, must_drop: Callable[[], bool]) -> None:
        self.must_drop = must_drop
        self.interruptible = False
        """True in the user's own code. A rank that has passed a gate must go through with its collective."""
        self.gates: list[Gate] = []
        self.closing: list[MPI.Request] = []
        self.receives: list[MPI.Request] = []
        self.others: list[MPI.Request] = []

    def protect(self, comm: Any) -> Any:
        """Return a communicator as a guarded one. All its ranks must call."""
        if comm == MPI.COMM_NULL:
            return comm
        kind = next(base for base in type(comm).__mro__ if base.__module__ == MPI.__name__)
        guarded = _guarded_kind(kind)(comm)
        guarded._guard, guarded._gate = self, Gate(guarded)
        self.gates.append(guarded._gate)
        return guarded

    def pass_gate(self, gate: Gate) -> None:
        """Wait for all ranks to reach a collective, or raise `Dropped` if one never will."""
        if not gate.closed:
            _wait(gate.vote(close=False).Test)
            gate.closed = gate.verdict()
        if gate.closed:
            raise Dropped

    def close_gate(self, gate: Gate) -> None:
        """Say that this rank makes no more collectives on a communicator in this evaluation."""
        if not gate.closed:
            gate.closed = True
            self.closing.append(gate.vote(close=True))

    def wait(self, ready: Callable[[], object]) -> None:
        """Wait for a message, or raise `Dropped`."""
        _wait(lambda: ready() or self.must_drop())
        if not ready():
            raise Dropped

    def track(self, request: MPI.Request, is_receive: bool) -> MPI.Request:
        """Hold on to a request, whose buffer must outlive an evaluation that is dropped."""
        held = self.receives if is_receive else self.others
        if len(held) % 1024 == 1023:
            held[:] = filter(None, held)
        tracked = _Request(request)
        tracked._guard = self
        held.append(tracked)
        return tracked

    @contextmanager
    def whole(self) -> Iterator[None]:
        """Keep a call from being broken off half-way."""
        was, self.interruptible = self.interruptible, False
        try:
            yield
        finally:
            self.interruptible = was


@contextmanager
def guarded_waits() -> Iterator[None]:
    """Let `MPI.Request.Waitall` and its like give up too. They are reached by that name alone."""
    previous = MPI.Request
    if may_patch():
        MPI.Request = _Request  # type: ignore[misc]
    try:
        yield
    finally:
        MPI.Request = previous  # type: ignore[misc]


def _wait(ready: Callable[[], object]) -> None:
    for _ in range(QUICK_POLLS):
        if ready():
            return
    wait_until(ready)


def _await(requests: Sequence[Any], enough: Callable[[Iterator[bool]], bool]) -> None:
    active = [request for request in requests if request]
    if guard := next(filter(None, (getattr(request, "_guard", None) for request in active)), None):
        guard.wait(lambda: enough(request.Get_status() for request in active))


class _AnyRequest(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, _PlainRequest)


class _Request(MPI.Request, metaclass=_AnyRequest):
    _guard: Guard | None = None


def _wait_for_one(name: str) -> Any:
    def method(self: _Request, status: Any = None) -> Any:
        _await([self], all)
        return getattr(_PlainRequest, name)(self, status)

    return method


def _wait_for_many(name: str) -> Any:
    def method(requests: Sequence[Any], *args: Any, **keywords: Any) -> Any:
        _await(requests, all if name.endswith("all") else any)
        return getattr(_PlainRequest, name)(requests, *args, **keywords)

    return staticmethod(method)


for _name in ("Wait", "wait"):
    setattr(_Request, _name, _wait_for_one(_name))
    for _ending in ("all", "any", "some"):
        setattr(_Request, _name + _ending, _wait_for_many(_name + _ending))


def _collective(comm: Any, plain: Any, *args: Any, **keywords: Any) -> Any:
    comm._guard.pass_gate(comm._gate)
    return plain(comm, *args, **keywords)


def _constructor(comm: Any, plain: Any, *args: Any, **keywords: Any) -> Any:
    return comm._guard.protect(_collective(comm, plain, *args, **keywords))


def _free(comm: Any, plain: Any) -> None:
    # An exception may keep other ranks from this call, and leave messages that must be drained first.
    comm._gate.unwanted = True
    comm._guard.close_gate(comm._gate)


def _start(comm: Any, plain: Any, *args: Any, **keywords: Any) -> Any:
    return comm._guard.track(plain(comm, *args, **keywords), is_receive=plain.__name__.lower() == "irecv")


def _send(comm: Any, plain: Any, *args: Any, **keywords: Any) -> None:
    name = plain.__name__
    getattr(comm, f"i{name}" if name.islower() else f"I{name.lower()}")(*args, **keywords).Wait()


def _probe(
    comm: Any, plain: Any, source: int = MPI.ANY_SOURCE, tag: int = MPI.ANY_TAG, status: Any = None
) -> Any:
    comm._guard.wait(lambda: comm.Iprobe(source, tag))
    return plain(comm, source, tag, status)


def _receive(
    comm: Any,
    plain: Any,
    buf: Any = None,
    source: int = MPI.ANY_SOURCE,
    tag: int = MPI.ANY_TAG,
    status: Any = None,
) -> Any:
    comm._guard.wait(lambda: comm.Iprobe(source, tag))
    return plain(comm, buf, source, tag, status)


def _exchange(comm: Any, plain: Any, *args: Any, **keywords: Any) -> Any:
    start, receive = (comm.isend, comm.recv) if plain.__name__.islower() else (comm.Isend, comm.Recv)
    names = ("sendobj" if plain.__name__.islower() else "sendbuf", "dest", "sendtag")
    given = dict(zip((*names, "recvbuf", "source", "recvtag", "status"), args, strict=False)) | keywords
    request = start(given[names[0]], given["dest"], given.get("sendtag", 0))
    source, tag = given.get("source", MPI.ANY_SOURCE), given.get("recvtag", MPI.ANY_TAG)
    received = receive(given.get("recvbuf"), source, tag, given.get("status"))
    request.Wait()
    return received


_WAYS: dict[Callable[..., Any], list[str]] = {
    _collective: _COLLECTIVES,
    _constructor: _CONSTRUCTORS,
    _free: ["Free"],
    _start: ["Isend", "Issend", "Irecv", *(f"I{name.lower()}" for name in _COLLECTIVES)],
    _send: ["Send", "Ssend"],
    _probe: ["Probe", "Mprobe"],
    _receive: ["Recv"],
    _exchange: ["Sendrecv"],
}


@functools.cache
def _guarded_kind(kind: type) -> Any:
    """Subclass a kind of communicator. A method in lower case, which pickles, is guarded like its twin."""
    methods = {
        spelling: _method(way, getattr(kind, spelling))
        for way, names in _WAYS.items()
        for name in names
        for spelling in (name, name.lower())
        if hasattr(kind, spelling)
    }
    return type(kind.__name__, (kind,), {"_guard": None, "__module__": __name__, **methods})


def _method(way: Callable[..., Any], plain: Any) -> Any:
    @functools.wraps(plain)
    def method(comm: Any, *args: Any, **keywords: Any) -> Any:
        # mpi4py gives this class also to communicators that come from calls which are not guarded.
        if comm._guard is None:
            return plain(comm, *args, **keywords)
        with comm._guard.whole():
            return way(comm, plain, *args, **keywords)

    return method
