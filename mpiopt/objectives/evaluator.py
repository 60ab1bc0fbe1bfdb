"""What a worker calls for each trial."""

from collections.abc import Sequence

from mpiopt.job.objective import Objective
from mpiopt.objectives.child import Child
from mpiopt.objectives.current_trial import evaluate
from mpiopt.objectives.starter import Starter
from mpiopt.objectives.streams.seeding import Seeder, Streams, Usage
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import ISOLATE, Assignment
from mpiopt.system.interrupts import Cancelled, Interrupts
from mpiopt.system.threads import ThreadShare

_UNUSED = Usage()


class Evaluator:
    """Evaluates any problem of a run, in this process or in a child.

    `among_ranks` says that others run the same script, so that evaluations in this process need seeding too.
    """

    def __init__(
        self,
        objectives: Sequence[Objective],
        timeout: float | None = None,
        isolate: bool = False,
        interrupts: Interrupts | None = None,
        *,
        among_ranks: bool = False,
        warns: bool = True,
        share: ThreadShare | None = None,
    ) -> None:
        self._objectives = objectives
        self._isolate = isolate or timeout is not None
        self._among_ranks = among_ranks
        self._starter = Starter(objectives, share, warns)
        self._child = Child(objectives, timeout, self._starter)
        self._streams, self._seeder = Streams(objectives, warns), Seeder()
        self._interrupts = interrupts or Interrupts()

    def evaluate(self, assignment: Assignment) -> Outcome:
        """Return the outcome at a point. Nothing that the objective does makes this raise."""
        if not (self._among_ranks or self._isolate or assignment.flags & ISOLATE):
            return self.evaluate_seeded(assignment, [])[0]
        outcome, usage = self.evaluate_seeded(assignment, self._streams.seeds(assignment))
        self._streams.note(assignment.problem, usage)
        return outcome

    def evaluate_seeded(self, assignment: Assignment, seeds: list[int]) -> tuple[Outcome, Usage]:
        """Evaluate with seeds for the random generators. With none, these go on as the script left them."""
        interrupts, objective, usage = self._interrupts, self._objectives[assignment.problem], _UNUSED
        if interrupts.reason:
            return Outcome(cause=Cause.CANCELLED, message=interrupts.reason), usage
        try:
            interrupts.evaluating = True
            if self._isolate or assignment.flags & ISOLATE:
                outcome, usage = self._child.evaluate(assignment, seeds), self._child.usage
            elif seeds:
                outcome, usage = self._seeder.evaluate(objective, assignment, seeds)
            else:
                outcome = evaluate(objective, assignment)
            interrupts.evaluating = False
        except (Cancelled, KeyboardInterrupt):
            interrupts.evaluating = False
            self._child.close()
            return Outcome(cause=Cause.CANCELLED, message=interrupts.reason or "KeyboardInterrupt"), usage
        return outcome.excused(interrupts.reason), usage

    def close(self) -> None:
        """End the child process, if there is one."""
        self._child.close()
        self._starter.close()
        self._streams.close(reseeded_here=self._among_ranks)
