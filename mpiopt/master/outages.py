"""Telling an outage, or a broken worker, from points that truly fail.

Errors and crashes are held back until their worker has shown that it works. After too many in a row it gets a
probe: a point known to work. If that fails too, the worker rests and the held points go out again. An outage
is the case in which every worker rests. Each problem and experiment may be a program with outages of its own.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any, Protocol

from mpiopt.pools.protocol import Pool, PoolWrapper
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import Part, Trial
from mpiopt.system.interrupts import Interrupts

FEWEST_IN_A_ROW = 3
"""So many errors in a row call for a probe. The number grows where longer runs have proved to be real."""
PROBES = 3
"""A worker rests once so many probes in a row have failed, since an objective may also fail at random."""
FIRST_PAUSE, PAUSE_GROWTH, LONGEST_PAUSE = 1.0, 1.5, 60.0
MOST_LOSSES = 3
"""A point that was lost to so many outages may be their cause, so its next error counts."""
MOST_ANNOUNCED = 10

_ERRORS = (Cause.ERROR, Cause.CRASH)
_Program = tuple[int, Part | None]


class Owner(Protocol):
    """What the guard needs of the master."""

    say: Callable[[str], None]

    @property
    def stopping(self) -> bool: ...
    def hold(self, trial: Trial) -> None: ...
    def discard(self, trial: Trial) -> None: ...
    def note(self, event: str, trial: Trial, **facts: Any) -> None: ...


@dataclass
class _Rest:
    """Since when a worker rests, and its latest failure."""

    since: float
    failure: Trial
    probed: bool
    named: bool = False


class OutageGuard(PoolWrapper):
    """Any pool, but a trial comes back failed only if its point is to blame.

    With `overlap`, a worker goes on to another point while its error is held. Without, the error is passed on
    at once unless it calls for a probe, so the search sees what it would see with no guard.
    """

    def __init__(self, pool: Pool, owner: Owner, wait: float, overlap: bool, interrupts: Interrupts) -> None:
        super().__init__(pool)
        self._owner, self._wait, self._overlap, self._interrupts = owner, wait, overlap, interrupts
        self._free = pool.idle_workers()
        self._suspects: deque[int] = deque()
        self._resting: dict[int, _Rest] = {}
        self._unproven: set[int] = set()
        """Workers that have not succeeded since an outage. Their first error calls for a probe."""
        self._queue: deque[Trial] = deque()
        self._out: set[Trial] = set()
        self._held: dict[int, list[Trial]] = {}
        self._ready: deque[Trial] = deque()
        self._origin = 0.0
        """The pool's clock at the master's time zero."""
        self._known_good: dict[_Program, deque[Trial]] = defaultdict(lambda: deque(maxlen=PROBES))
        self._failing: Counter[_Program] = Counter()
        """Each program's errors in a row, on any worker, if there are several programs."""
        self._streaks: Counter[int] = Counter()
        self._last_error: dict[int, Trial] = {}
        self._in_a_row, self._row_began = 0, 0.0
        """The errors of all workers, with no success of a trial that began after the first of them."""
        self._longest_real: Counter[str] = Counter()
        self._losses: dict[Trial, set[int]] = defaultdict(set)
        self._recoveries = 0
        self._in_doubt: float | None = None
        """When a worker failed its probes, if no trial that began later has succeeded."""
        self._probe: Trial | None = None
        self._failed_probes = 0
        self._pause, self._next_probe = FIRST_PAUSE, math.inf
        self._outage_began: float | None = None
        self._announced: set[int] = set()

    def remember(self, good: Iterable[Trial], outcomes: Iterable[Outcome], in_outage: bool) -> None:
        """Take from a problem's earlier runs the points known to work, the outcomes, and how they ended."""
        for trial in good:
            self._known_good[_program(trial)].append(trial)
        streak, kind = 0, ""
        for outcome in outcomes:
            if outcome.cause in _ERRORS:
                streak, kind = streak + 1, _kind(outcome)
            elif streak:
                self._longest_real[kind], streak = max(self._longest_real[kind], streak // self.size), 0
        if in_outage:
            self._unproven.update(self._free)

    @property
    def capacity(self) -> int:
        if not self._overlap:
            return self.size
        working = len(self._free) + len(self._out) - (self._probe is not None)
        return max(1, working + len(self._ready) + sum(map(len, self._held.values())))

    def submit(self, trial: Trial) -> None:
        self._origin = self.now() - trial.start
        if self._free and not self._queue:
            self._send(trial, self._free[-1])
            self._free.pop()
        else:
            self._queue.append(trial)

    def collect(self, patience: float) -> Trial | None:
        if not self._ready:
            self._decide()
        if not self._ready and not self._out:
            self._pool.sleep(patience)
        elif not self._ready and (trial := self._pool.collect(patience)):
            self._out.remove(trial)
            (self._take_probe if trial is self._probe else self._take)(trial)
        return self._ready.popleft() if self._ready else None

    def abandon(self) -> bool:
        return not (self._ready or self._held) and self._pool.abandon()

    def _decide(self) -> None:
        """Act on what has come back. The master has just refilled, so a free worker has no work."""
        if self._owner.stopping:
            return self._wind_down()
        while self._queue and self._free:
            trial = self._queue.popleft()
            trial.start = self.now() - self._origin
            self._owner.note("ask", trial)
            self._send(trial, self._free.pop())
        if self._held and self._free and not self._suspects and not self._probe:
            self._settle_held()
        if self._probe:
            return
        if self._suspects and self._known_good:
            self._send_probe(self._suspects.popleft())
        elif self._suspects and not self._out:  # nothing has worked yet, so nothing can be an outage
            self._clear(self._suspects.popleft())
        elif self._resting and not self._free and self.now() >= self._next_probe:
            self._send_probe(next(iter(self._resting)))

    def _settle_held(self) -> None:
        """Pass on the held errors, which the search may be waiting for, unless they are too many in a row."""
        idle = [worker for worker in self._free if worker in self._held]
        if idle and self._known_good and self._in_a_row >= self._limit(idle[-1]):
            self._free.remove(idle[-1])
            self._suspects.append(idle[-1])
            self._streaks[idle[-1]] = self._in_a_row
            for worker in self._held:
                self._save(worker)
        else:
            for worker in list(self._held):
                self._release(worker)

    def _wind_down(self) -> None:
        for worker in list(self._held):
            self._release(worker)
        while self._queue:
            self._queue[0].outcome = Outcome(cause=Cause.CANCELLED)
            self._ready.append(self._queue.popleft())

    def _send(self, trial: Trial, worker: int) -> None:
        self._pool.prefer(worker)
        self._pool.submit(trial)
        self._out.add(trial)

    def _take(self, trial: Trial) -> None:
        worker, outcome = trial.worker, trial.outcome
        if outcome.cause in _ERRORS and len(self._losses.get(trial, ())) < MOST_LOSSES:
            return self._take_error(trial)
        self._free.append(worker)
        self._losses.pop(trial, None)
        if outcome.has_value or outcome.cause is Cause.NOT_FINITE:
            # Another program's success does not show that the errors were real.
            same = _program(self._last_error.get(worker, trial)) == _program(trial)
            self._failing.pop(_program(trial), 0)
            self._works(worker, self._streaks[worker] if same else 0)
        if outcome.has_value:
            self._take_success(trial)
        self._ready.append(trial)

    def _take_error(self, trial: Trial) -> None:
        worker = trial.worker
        self._held.setdefault(worker, []).append(trial)
        self._last_error[worker] = trial
        self._streaks[worker] += 1
        if len(self._known_good) > 1 and (program := _program(trial)) in self._known_good:
            self._failing[program] += 1
            self._streaks[worker] = max(self._streaks[worker], self._failing[program])
        self._row_began = self._row_began if self._in_a_row else trial.start + self._origin
        self._in_a_row += 1
        if self._in_doubt is not None:
            return self._rest(worker, trial, probed=False)
        suspect = self._streaks[worker] >= self._limit(worker)
        (self._suspects if suspect else self._free).append(worker)
        if suspect or self._overlap:
            self._save(worker)

    def _limit(self, worker: int) -> int:
        if worker in self._unproven:
            return 1
        return max(FEWEST_IN_A_ROW, self._longest_real[_kind(self._last_error[worker].outcome)] + 2)

    def _save(self, worker: int) -> None:
        for trial in self._held[worker]:
            self._owner.hold(trial)

    def _release(self, worker: int) -> None:
        self._ready += self._held.pop(worker, ())

    def _works(self, worker: int, real_streak: int) -> None:
        """Note that a worker works, so that its errors were real."""
        self._unproven.discard(worker)
        if self._streaks.pop(worker, 0):
            kind = _kind(self._last_error[worker].outcome)
            self._longest_real[kind] = max(self._longest_real[kind], real_streak)
            self._release(worker)

    def _clear(self, worker: int) -> None:
        """Let a suspect go, and the others that the higher limit no longer holds."""
        self._works(worker, 2 * self._streaks[worker])
        self._in_a_row = 0
        self._free.append(worker)
        for other in [suspect for suspect in self._suspects if self._streaks[suspect] < self._limit(suspect)]:
            self._suspects.remove(other)
            self._free.append(other)

    def _send_probe(self, worker: int) -> None:
        program = _program(self._last_error[worker])
        good = self._known_good.get(program) or next(iter(self._known_good.values()))
        self._probe = good[-1].repeat()
        good.rotate()  # in case one of them worked by luck
        self._send(self._probe, worker)

    def _take_probe(self, probe: Trial) -> None:
        worker, cause, self._probe = probe.worker, probe.outcome.cause, None
        if cause is Cause.CANCELLED:
            return self._interrupts.request(probe.outcome.message)
        self._owner.discard(probe)
        self._owner.note("probe", probe, **_facts(probe))
        if not cause:
            self._failing.pop(_program(probe), 0)
        if worker in self._resting:
            return self._keep_resting(probe) if cause else self._wake(worker)
        self._failed_probes = self._failed_probes + 1 if cause else 0
        if not cause:
            self._clear(worker)
        elif self._failed_probes < PROBES:
            self._suspects.appendleft(worker)
        else:
            self._failed_probes = 0
            self._rest(worker, probe, probed=True)

    def _rest(self, worker: int, failure: Trial, probed: bool) -> None:
        """Rest a worker and the other suspects, and send every held point out again."""
        self._in_doubt = self.now() if probed else self._in_doubt
        if not self._resting:
            self._pause = FIRST_PAUSE
            self._next_probe = self.now() + self._pause
        self._resting[worker] = _Rest(self.now(), failure, probed)
        while self._suspects:
            other = self._suspects.pop()
            self._resting[other] = _Rest(self.now(), self._last_error[other], probed=False)
        for trial in sorted(chain(*self._held.values()), key=lambda held: held.start):
            self._losses[trial].add(self._recoveries)
            self._owner.note("lost", trial, **_facts(trial))
            self._queue.append(trial)
        self._held.clear()
        self._streaks.clear()
        if len(self._resting) == self.size:
            self._outage_began, self._pause = self.now(), FIRST_PAUSE
            self._next_probe = self.now() + min(self._pause, self._wait)
            self._owner.note("outage", failure, message=_gist(failure.outcome))
            self._owner.say(
                f"an outage: a point that worked before now fails too, with: {failure.outcome.message}\n"
                f"Trying again for up to {self._wait:g} s (outage_wait). The lost points cost no budget."
            )
        elif probed and worker not in self._announced and len(self._announced) < MOST_ANNOUNCED:
            self._announced.add(worker)
            self._owner.say(
                f"{self.place(worker)} fails at a point that worked before, with: {failure.outcome.message}\n"
                "It rests until that point works there again, and its points go to other workers."
            )

    def _keep_resting(self, probe: Trial) -> None:
        rest = self._resting[probe.worker] = self._resting.pop(probe.worker)  # the others' turn comes first
        rest.failure, rest.probed = probe, True
        self._pause = min(LONGEST_PAUSE, PAUSE_GROWTH * self._pause)
        self._next_probe = self.now() + self._pause
        if self._outage_began is not None:
            deadline = self._outage_began + self._wait
            self._next_probe = min(self._next_probe, deadline)
            if self.now() >= deadline:
                error = _gist(probe.outcome)
                self._interrupts.request(f"an outage that outlasted outage_wait={self._wait:g} s ({error})")

    def _wake(self, worker: int) -> None:
        """Put the resting workers back to work, except those that have failed where others succeed.

        A probe on each would cost a whole evaluation.
        """
        if self._outage_began is not None:
            self._owner.say(f"the outage is over after {self.now() - self._outage_began:.0f} s.")
        woken = [other for other, rest in self._resting.items() if other != worker and not rest.named]
        woken.append(worker)
        self._unproven.update(woken)
        self._free += woken
        self._resting = {other: rest for other, rest in self._resting.items() if other not in woken}
        self._outage_began = self._in_doubt = None
        self._in_a_row, self._pause = 0, FIRST_PAUSE
        self._recoveries += 1
        self._works(worker, 0)

    def _take_success(self, trial: Trial) -> None:
        """Draw the conclusions from a success, which speaks only of the time when its trial began."""
        started = trial.start + self._origin
        self._known_good[_program(trial)].append(trial)
        if started >= self._row_began:
            self._in_a_row = 0
        if self._in_doubt is not None and started >= self._in_doubt:
            self._in_doubt = None
        for worker, rest in self._resting.items():
            same = _program(rest.failure) == _program(trial)
            if same and rest.probed and not rest.named and rest.since <= started:
                rest.named = True
                error = _gist(rest.failure.outcome)
                self._owner.note("rested", rest.failure, place=self.place(worker), message=error)


def _program(trial: Trial) -> _Program:
    return trial.problem, trial.part


def _facts(trial: Trial) -> dict[str, Any]:
    outcome = trial.outcome
    failure = {"failure": outcome.cause, "message": outcome.message} if outcome.cause else {}
    return {"worker": trial.worker, "seconds": round(trial.seconds, 6), **failure}


def _gist(outcome: Outcome) -> str:
    """Return an error in one line. A program's exit code says little, so its last words are added."""
    lines = outcome.message.strip().splitlines() or [""]
    spoke = any(line.startswith("End of standard") for line in lines)
    return f"{lines[0]}: {lines[-1].strip()[:200]}" if spoke else lines[0]


def _kind(outcome: Outcome) -> str:
    """Return what errors of one kind share: the exception's type, or how the program ended."""
    return _gist(outcome).partition(":")[0]
