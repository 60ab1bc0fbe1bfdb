"""Watching an objective's files during a run: those that it opens, and those that change."""

import math
import os
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpiopt.journal.dependencies.files import ABSENT, OWN, differ, shown
from mpiopt.journal.dependencies.folder import is_source
from mpiopt.journal.snapshot import Snapshot
from mpiopt.objectives.opened_files import CLOCK_TICK, READ, WRITTEN
from mpiopt.pools.protocol import Pool, PoolWrapper
from mpiopt.results.notices import listed
from mpiopt.results.outcome import Opened
from mpiopt.results.trial import Trial

LOOK_EVERY = 1.0
"""Seconds between looks at the files, or a fiftieth of the run so far, up to a minute."""
TIME_SHARE, FREE_SECONDS = 0.02, 2.0
"""Looking takes at most this share of the master's time, and so many seconds besides."""
OWN_AFTER = 3
"""A file that changes with so many evaluations, and has never stayed put for a round, is the objective's."""

Log = Callable[[str, dict[str, Any]], None]


@dataclass
class _Unsettled:
    """A file that may be a log. `since` is the count of evaluations when it was found, or last changed."""

    since: int
    changes: int = 0


class FileWatch(PoolWrapper):
    """Any pool, with a look at the files now and then. Events wait for `start`."""

    def __init__(self, pool: Pool, snapshot: Snapshot, begins: bool) -> None:
        super().__init__(pool)
        self._snapshot, self._files, self._begins = snapshot, snapshot.files, begins
        self._waiting: list[tuple[str, dict[str, Any]]] = []
        self._log: Log = lambda *event: self._waiting.append(event)
        self._used = False
        self._latest: dict[str, str] = {}
        self._unsettled: dict[str, _Unsettled] = {}
        self._warned: set[str] = set()
        self._evaluations = self._at_last_look = 0
        self._began, self._began_ns = time.monotonic(), time.time_ns()
        self._last_look, self._spent = self._began, 0.0
        time.sleep(CLOCK_TICK)  # or a file that was written just now would pass for the first evaluation's

    def start(self, log: Log) -> None:
        """Send the events here, from the first on."""
        self._log = log
        while self._waiting:
            log(*self._waiting.pop(0))

    def collect(self, patience: float) -> Trial | None:
        self._used = True
        if self._is_due():
            self._look()
        if trial := self._pool.collect(patience):
            outcome = trial.outcome
            self._evaluations += outcome.has_value
            if outcome.opened:
                self._take(outcome.opened)
                outcome.opened = ()
        return trial

    def finish(self) -> None:
        """Take a last look, unless the run has evaluated nothing."""
        if self._used:
            self._look(last=True)

    def _look(self, last: bool = False) -> None:
        """Find the files that have changed. One that is missing may come back, as after a lost mount."""
        files, began, changed = self._files, time.monotonic(), []
        for name, stamp in files.stamps.items():
            if (now := files.stamp(name)) != stamp and now is not None:
                files.stamps[name] = now
                before = self._latest.get(name, files.digests[name])
                self._latest[name] = files.digest(name, now)
                if differ(before, self._latest[name]):
                    changed.append(name)
        self._judge(changed, last)
        self._at_last_look, self._last_look = self._evaluations, time.monotonic()
        self._spent += self._last_look - began

    def _is_due(self) -> bool:
        now = time.monotonic()
        share = TIME_SHARE * (now - self._began)
        if self._spent > FREE_SECONDS + share:
            return False
        # A log shows itself by changing with each of its first evaluations.
        eager = self._unsettled or self._at_last_look <= self.size + 1
        if eager and self._evaluations > self._at_last_look:
            return True
        return now - self._last_look >= min(60.0, max(LOOK_EVERY, share))

    def _judge(self, changed: list[str], last: bool) -> None:
        """Tell an edit, which calls for a warning, from the objective's own writing."""
        edits, doubtful, own = [], [], []
        for name in changed:
            state = self._unsettled.get(name) or _Unsettled(0)
            settled = self._at_last_look - state.since > self.size + 1 or name in self._warned
            if settled or is_source(name) or name in self._snapshot.read_only:
                edits.append(name)
                self._unsettled.pop(name, None)
                continue
            doubtful += [] if state.changes else [name]
            state.changes += not state.changes or self._evaluations > state.since
            state.since, self._unsettled[name] = self._evaluations, state
        for name, state in list(self._unsettled.items()):
            # A run may end within one round, which leaves a log no time to show more than that it grows.
            if state.changes >= OWN_AFTER - last or (last and state.changes and self._has_grown(name)):
                own.append(name)
            elif self._evaluations - state.since > (-math.inf if last else self.size + 1):
                edits += [name] if state.changes else []
                del self._unsettled[name]
        self._report(doubtful, doubtful=True)
        self._disown(own)
        self._report(edits, doubtful=False)
        if news := [name for name in edits if name not in self._warned]:
            self._warned.update(news)
            warnings.warn(
                f"{listed(list(map(shown, news)))} changed during the run, so later values may not fit "
                "the earlier ones. The next resume will check those.",
                stacklevel=1,
            )

    def _has_grown(self, name: str) -> bool:
        length, now = self._files.digests[name].partition(":")[0], self._files.stamps[name]
        return length.isdigit() and now is not None and now[0] > int(length)

    def _report(self, names: list[str], doubtful: bool) -> None:
        for problem in range(len(self._snapshot.objectives)) if names else ():
            if own := self._snapshot.concerning(problem, names):
                self._log("changed", {"problem": problem, "files": own, "doubtful": doubtful})

    def _disown(self, names: list[str]) -> None:
        for name in names:
            self._files.disown(name)
            self._unsettled.pop(name, None)
        if names:
            self._log("files", {"files": dict.fromkeys(names, OWN)})

    def _take(self, opened: tuple[Opened, ...]) -> None:
        """Watch the files that an evaluation has read, and no longer those that it has written."""
        files, ignored = self._files, self._snapshot.ignored
        read, own = {}, []
        for file in opened:
            names = files.name(file.path), files.name_here(file.path or os.sep)
            if file.use == READ and not ignored.is_ours(file.path):
                name = names[file.relative and file.path.startswith(os.path.join(files.working_folder, ""))]
                # A file that the master cannot see was temporary, or is on the worker's own disk.
                if (stamp := files.stamp(name)) or file.mtime_ns is None:
                    read[name] = stamp is None or stamp[1] == file.mtime_ns
            elif file.use == WRITTEN and not ignored.is_ours(file.path):
                own += [name for name in names if files.digests.get(name) != OWN]
            elif not file.path and self._begins:  # a program of its own may read anything, as a command may
                self._begins = False
                found = (
                    (name, files.stamp(name)) for name in map(files.name, ignored.files_in(files.folder))
                )
                read |= {name: True for name, stamp in found if stamp and stamp[2] < self._began_ns}
        self._disown([name for name in own if name not in self._snapshot.read_only])
        if added := files.add(read):
            self._log("files", {"files": added})
            self._unsettled |= {name: _Unsettled(self._evaluations) for name in added}
            self._judge(
                [name for name, digest in added.items() if not read[name] and digest != ABSENT], False
            )
