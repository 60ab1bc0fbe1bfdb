"""What a worker calls for each trial."""

from collections.abc import Sequence

from mpiopt.job.current_trial import evaluate
from mpiopt.job.objective import Objective
from mpiopt.objectives.child import Child
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.results.trial import ISOLATE, Assignment
from mpiopt.system.interrupts import Cancelled, Interrupts


class Evaluator:
    """Evaluates any problem of a run, in this process or in a child."""

    def __init__(
        self,
        objectives: Sequence[Objective],
        timeout: float | None = None,
        isolate: bool = False,
        interrupts: Interrupts | None = None,
    ) -> None:
        self._objectives = objectives
        self._isolate = isolate or timeout is not None
        self._child = Child(objectives, timeout)
        self._interrupts = interrupts or Interrupts()

    def evaluate(self, assignment: Assignment) -> Outcome:
        """Return the outcome at a point. Nothing that the objective does makes this raise."""
        interrupts = self._interrupts
        if interrupts.reason:
            return Outcome(cause=Cause.CANCELLED, message=interrupts.reason)
        try:
            interrupts.evaluating = True
            if self._isolate or assignment.flags & ISOLATE:
                outcome = self._child.evaluate(assignment)
            else:
                outcome = evaluate(self._objectives[assignment.problem], assignment)
            interrupts.evaluating = False
        except (Cancelled, KeyboardInterrupt):
            interrupts.evaluating = False
            self._child.close()
            return Outcome(cause=Cause.CANCELLED, message=interrupts.reason or "KeyboardInterrupt")
        return outcome.excused(interrupts.reason)

    def close(self) -> None:
        """End the child process, if there is one."""
        self._child.close()
