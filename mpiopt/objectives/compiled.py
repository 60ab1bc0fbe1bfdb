"""The master's stand-in for an objective that compiled worker ranks compute."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn

from mpiopt.box.space import Coordinates
from mpiopt.box.variables import Axis
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.system.errors import InputError

NO_WORKERS = (
    '[objective] needs python = "model.py:loss" or command = "./simulate {{x}}". With neither, all workers '
    "must be compiled ones: mpiexec -n 1 python -m mpiopt run FILE : -n 23 ./simulation"
)


class Compiled:
    """Writes a point and the problem's constants as numbers and text, which any language can read."""

    def __init__(self, axes: Sequence[Axis] = (), constants: Sequence[tuple[str, Any]] = ()) -> None:
        self._axes, self._constants = axes, constants

    def __call__(self, *_: object) -> NoReturn:
        raise InputError(NO_WORKERS)

    def message(self, x: Coordinates) -> tuple[list[float], bytes]:
        """Return the variables and then the constants: their numbers, and their names and texts."""
        entries = [(axis.name, axis.label(v), v) for axis, v in zip(self._axes, x, strict=True)]
        entries += [(name, value, float("nan")) for name, value in self._constants]
        numbers = [float(value) if isinstance(value, int | float) else v for _, value, v in entries]
        texts = [(name, str(text).lower() if isinstance(text, bool) else text) for name, text, _ in entries]
        return numbers, "".join(f"{name}\0{text}\0" for name, text in texts).encode()

    def bound(self, task: Task, settings: Settings) -> "Compiled":
        """Check that compiled workers can serve this problem, and return its stand-in."""
        objective = task.objective
        task.limits.check_outputs(())
        if objective.checks:
            raise InputError(
                "compiled workers send their constraints: give the number, as in constraints = 2."
            )
        if objective.equalities.checks:
            raise InputError(
                "compiled workers send their nonlinear equalities: give the number, as in equalities = 1."
            )
        for name, given in (("jac", objective.jac), ("isolate", settings.isolate)):
            if given:
                raise InputError(f"{name} needs python in [objective]; compiled workers do not support it.")
        constants = [entry for name, value in objective.constants.items() for entry in _flat(name, value)]
        bound = Compiled(axes := task.space.axes, constants)
        if bound.message([axis.low for axis in axes])[1].count(0) != 2 * (len(axes) + len(constants)):
            raise InputError("a name or a constant for compiled workers cannot hold the character U+0000.")
        return bound

    def _fingerprint(self) -> dict[str, Any]:
        return {"the objective": "compiled workers"}


def _flat(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flat(f"{name}.{key}", item)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _flat(f"{name}[{index}]", item)
    else:
        yield name, value
