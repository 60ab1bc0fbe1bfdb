"""What every source of known points gives, and which of a file's problems is meant."""

import reprlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from mpiopt.box.space import Coordinates
from mpiopt.job.problem import Task
from mpiopt.objectives.call import Call, one_line
from mpiopt.results.outcome import Cause, EvaluationFailure, Outcome, Recorded
from mpiopt.system.errors import InputError


class Row(NamedTuple):
    """One earlier evaluation. `x` is None outside the box, and `values` is empty if none was computed."""

    number: int
    x: Coordinates | None
    why_outside: str
    values: tuple[float, ...]
    constraints: tuple[float, ...] = ()
    failure: Outcome | None = None
    fit: Outcome | None = None
    """The outcome with the residuals, where the source has them."""
    equalities: tuple[float, ...] = ()
    """A source that cannot tell them apart leaves these at the end of `constraints`."""
    recorded: Mapping[str, Recorded] = {}


class Source(Protocol):
    """Read once, however many problems draw on it."""

    def rows(self, task: Task) -> Iterable[Row]:
        """Return the rows that are about a task."""

    def place(self, number: int) -> str:
        """Say where a row is."""


def locate(task: Task, point: Any) -> tuple[Coordinates | None, str]:
    """Return a point's coordinates, or None and the reason."""
    x = task.space.coordinates(point)
    return x, "" if x is not None else task.space.why_outside(point)


def call_functions(task: Task, x: Coordinates, *, equalities: bool = False) -> Outcome:
    """Call the inequalities that are functions, or else the equalities, as a worker would."""
    call = Call(task.objective, x)
    try:
        return (
            Outcome(equalities=call.equalities()) if equalities else Outcome(constraints=call.inequalities())
        )
    except EvaluationFailure as failure:
        if failure.cause is Cause.INVALID:
            raise InputError(f"{failure.message} The known point was {task.space.labelled(x)}.") from None
        return Outcome(cause=failure.cause, message=failure.message)
    except (Exception, SystemExit) as error:
        return Outcome(cause=Cause.ERROR, message=one_line(error))


def only_problem(path: str, names: Collection[str]) -> str:
    """Return the one of a file's problems that has the right variables."""
    if len(names) > 1:
        raise InputError(
            f"{path} has {len(names)} problems with these variables, {reprlib.repr(list(names))}: "
            "solve a series with the problem's name, or keep only its rows of a CSV file."
        )
    return next(iter(names))


def check_alike(path: str, task: Task, users: Sequence[Task], told_apart: Collection[str] = ()) -> None:
    """Refuse to give the same values to problems whose args or constants differ."""

    def setting(user: Task) -> str:
        constants, comparison = user.objective.constants, user.objective.comparison
        return repr(
            (
                user.objective.args,
                comparison and comparison.digest(),
                [(key, constants[key]) for key in sorted({*constants} - {*told_apart})],
            )
        )

    if task is not users[0] and setting(task) != setting(users[0]):
        raise InputError(
            f"{path} is also given to problem {users[0].name!r}, which has other args, constants or data, "
            "and does not say whose each row is: give each problem its own file, or add a CSV column "
            "'problem'."
        )
