"""What one evaluation of one problem calls, checked. `objectives/call.py` makes the call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpiopt.box.space import Coordinates, Space
from mpiopt.data.comparison import Comparison
from mpiopt.job.constraints.equalities import Equalities
from mpiopt.job.constraints.inequalities import Check


@dataclass(frozen=True, eq=False)
class Objective:
    """A user's function with its constraints and derivatives.

    Attributes
    ----------
    who
        Names the function in messages.
    checks, returned
        The inequalities that are functions of their own, and the number of those that `fun` returns.
    comparison
        How a fit finds the model's outputs in what `fun` returns. None if the problem is no fit.
    problem_name
        The name in a series, from which the seeds of the trials are derived.
    folder
        Where the problem file is, if there is one.
    traced_run
        Set, and different for each run, if the master wants to know which files the evaluations open.
    predicts
        Whether it is an experiment with no measurements, of which only the recorded outputs count.
    grace
        Seconds that a child process gets beyond `eval_timeout`, if `fun` keeps to the limit itself.
    """

    fun: Callable[..., Any]
    space: Space
    who: str = "the objective"
    args: tuple[Any, ...] = ()
    constants: dict[str, Any] = field(default_factory=dict)
    checks: Sequence[Check] = ()
    returned: int = 0
    equalities: Equalities = Equalities()  # noqa: RUF009, as it is frozen and old pickles lack it
    jac: Any = None
    pareto: bool = False
    comparison: Comparison | None = None
    problem_name: str = ""
    folder: str | None = None
    traced_run: str = ""
    grace: float = 0.0
    predicts: bool = False

    @property
    def added(self) -> int:
        """How many values follow the objective's own in what it returns: inequalities, then equalities."""
        return self.returned + self.equalities.returned

    @property
    def constrained(self) -> bool:
        """Whether outcomes bring the values of inequalities or equalities."""
        return bool(self.checks or self.returned or self.equalities.nonlinear)

    def point(self, x: Coordinates) -> Any:
        """Return a point as the user's functions get it."""
        point = self.space.present(x)
        return point | self.constants if self.constants else point
