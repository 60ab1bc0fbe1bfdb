"""What the master says while it runs: a bar on a terminal, or flushed lines in a batch log."""

import math
import sys
from typing import Any

from mpiopt.master.loop import Master
from mpiopt.results.analysis import phase_text
from mpiopt.results.outcome import Cause
from mpiopt.results.result import Status
from mpiopt.results.trial import Trial
from mpiopt.system.heartbeat import is_shown, on_terminal

_LAYOUT, _BAR = "{percentage:3.0f}%|{bar:8}| {desc}", 15
_SHORT_WORDS = {" evaluations": "", "utilisation": "busy", "problems finished": "done"}
"""For a narrow terminal, which would cut off the time left."""


class Progress:
    """Watches a master. The first traceback is shown even if progress is off."""

    def __init__(self, master: Master) -> None:
        self._master = master
        self._shown = is_shown(master.settings.progress)
        budget = min(master.budget, sum(solver.budget for solver in master.solvers))
        self._total = sum(points.total for points in master.lists) if master.lists else int(budget)
        self._first = master.nfev, master.elapsed
        self._traced = self._announced = False
        self._bar: Any = None
        if self._shown and on_terminal():
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, bar_format=_LAYOUT, dynamic_ncols=True, file=sys.stderr)
        master.on_failure = self._trace
        master.on_tick = self._tick
        master.say = self._say

    def note(self, text: str) -> None:
        """Say something, if progress is shown."""
        if self._shown:
            self._say(text)

    def close(self) -> None:
        """Show the final state."""
        if self._shown and self._master.nfev > self._first[0]:
            self._show(final=True)
        if self._bar is not None:
            self._bar.close()

    def _say(self, text: str) -> None:
        if self._bar is not None:
            self._bar.write(f"mpiopt: {text}", file=sys.stderr)
        else:
            print(f"mpiopt: {text}", file=sys.stderr, flush=True)

    def _trace(self, trial: Trial) -> None:
        if not self._traced and trial.outcome.cause is not Cause.NOT_FINITE:
            self._traced = True
            solver = self._master.solvers[trial.problem]
            place, point = self._master.pool.place(trial.worker), solver.space.labelled(trial.x)
            summary, _, rest = trial.outcome.message.partition("\n")
            details = rest if rest.startswith("Traceback") else f"{summary}\n{rest}".rstrip()
            self._say(
                f"{solver.task.of(trial.part).subject}an evaluation failed on {place}, at {point}. "
                f"Later failures are only counted.\n{details}"
            )

    def _tick(self) -> float:
        master = self._master
        urgent = master.stop and master.stop.status in (Status.INTERRUPTED, Status.FAILED)
        if master.stop and urgent and master.running and not self._announced:
            self._announced = True
            hint = " Press Ctrl-C again to drop them." if "SIGINT" in master.stop.message else ""
            self.note(f"{master.stop.message} Waiting for {len(master.running)} running evaluations.{hint}")
        if not self._shown:
            return math.inf
        self._show()
        # Lines thin out with time, so that the log of a week's job stays readable.
        return 0.2 if self._bar is not None else min(300.0, max(2.0, 0.1 * (master.elapsed - self._first[1])))

    def _show(self, final: bool = False) -> None:
        master = self._master
        failures = sum(solver.failures for solver in master.solvers)
        parts = [
            f"{master.nfev}/{self._total} evaluations",
            *self._phase(),
            self._best(),
            f"{failures} failed",
        ]
        parts.append(f"utilisation {master.utilization:.0%}")
        parts.append(f"took {duration(master.elapsed - self._first[1])}" if final else self._time_left())
        if self._bar is not None:
            self._bar.n = min(master.nfev, self._total)
            text = ", ".join(parts)
            if 0 < (self._bar.format_dict["ncols"] or 0) < _BAR + len(text):
                for long, short in _SHORT_WORDS.items():
                    text = text.replace(long, short)
            self._bar.set_description_str(text)
        else:
            self._say(", ".join(parts))

    def _phase(self) -> list[str]:
        phases = [solver.phases for solver in self._master.solvers if solver.phases.wanted]
        if not any(phase.findings.running for phase in phases):
            return ["searching"] if phases else []
        done, ends = map(sum, zip(*(phase.progress for phase in phases), strict=True))
        return [phase_text(True, done, ends)]

    def _best(self) -> str:
        solvers = self._master.solvers
        if solvers[0].task.objective.pareto:
            feasible = sum(len(best) for solver in solvers if (best := solver.best()) and best[0][1].feasible)
            return f"{feasible} on the front"
        found = [best[0][1].value for solver in solvers if (best := solver.best()) and best[0][1].feasible]
        if len(solvers) == 1:
            return f"best {found[0]:.7g}" if found else "best none yet"
        # Problems that share a budget all run to its end, where "0 finished" would read as a failure.
        count = sum(solver.ending is not None for solver in solvers)
        finished = f"{count}/{len(solvers)} problems finished" if count else f"{len(solvers)} problems"
        return f"{finished}, best {min(found):.4g} to {max(found):.4g}" if found else finished

    def _time_left(self) -> str:
        master = self._master
        made, spent = master.nfev - self._first[0], master.elapsed - self._first[1]
        left = (self._total - master.nfev) * spent / made if made else math.inf
        left = min(left, (master.settings.max_time or math.inf) - spent)
        at_most = "at most " if any(solver.task.confirmations for solver in master.solvers) else ""
        return f"{at_most}{duration(max(left, 0.0))} left" if left < math.inf else "time left unknown"


def duration(seconds: float) -> str:
    """Format a time as 4.2s, 3m05s, 2h07m or 3d04h."""
    if seconds < 59.95:
        return f"{seconds:.1f}s"
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    if not hours:
        return f"{minute}m{second:02d}s"
    return f"{hours}h{minute:02d}m" if hours < 48 else f"{hours // 24}d{hours % 24:02d}h"
