"""Progress and Ctrl-C for the long loops that come before the first evaluation."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from mpiopt.system.interrupts import Interrupts

FIRST_LINE, BETWEEN_LINES = 2.0, 5.0
"""Seconds until progress is first shown, and between its lines."""

Item = TypeVar("Item")


class Heartbeat:
    """`shown` is the setting `progress`."""

    def __init__(self, interrupts: Interrupts | None = None, shown: bool | None = False) -> None:
        self._interrupts = interrupts or Interrupts()
        self._shown = is_shown(shown)
        self._due = time.monotonic() + FIRST_LINE

    def over(self, items: Iterable[Item], doing: str, total: int) -> Iterator[Item]:
        """Yield the items. If the run is asked to stop meanwhile, raise KeyboardInterrupt."""
        for count, item in enumerate(items, start=1):
            if not count % 1000:
                self._beat(doing, count / max(total, count))
            yield item

    def _beat(self, doing: str, share: float) -> None:
        if reason := self._interrupts.reason:
            raise KeyboardInterrupt(f"stopped by {reason} while {doing}; nothing was evaluated.")
        if self._shown and time.monotonic() >= self._due:
            self._due = time.monotonic() + BETWEEN_LINES
            print(f"mpiopt: {doing}: {share:.0%}", file=sys.stderr, flush=True)


def is_shown(progress: bool | None) -> bool:
    """Tell whether a run with this setting shows its progress. None means on a terminal."""
    return on_terminal() if progress is None else progress


def on_terminal() -> bool:
    """Tell whether standard error is a terminal."""
    return sys.stderr is not None and sys.stderr.isatty()
