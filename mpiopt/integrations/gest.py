"""mpiopt as a generator of the `gest-api` standard, which libEnsemble runs."""

import math
import reprlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpiopt.box.space import Coordinates, Space
from mpiopt.box.variables import Choice, Integer, Real, is_number
from mpiopt.job.amounts import count
from mpiopt.job.constraints.equalities import DEFAULT_TOLERANCE, Equalities, parse_equalities
from mpiopt.job.constraints.inequalities import listed
from mpiopt.results.outcome import Outcome
from mpiopt.solver.endless import EndlessSolver, endless_settings, outcome_of
from mpiopt.system.errors import InputError, missing_extra

try:
    from gest_api import vocs as gest
    from gest_api.generator import Generator
except ImportError:
    raise missing_extra("mpiopt.integrations.gest", "gest-api", "gest") from None

__all__ = ["MpioptGenerator"]

_ROUNDING = 1e-4
"""A host may round a point by this share of each range, as float32 or a text file does."""


class MpioptGenerator(Generator):  # type: ignore[misc]
    """Suggests any number of points at any time, and ingests results in any order.

    Parameters
    ----------
    vocs : gest_api.vocs.VOCS
        Continuous and discrete variables, one or more objectives to minimise or maximise, constraints and
        constants.
    method, options
        As in `mpiopt.minimize`.
    equalities : sequence of str
        Linear equations such as ``"a + b = 1"``, which every point meets, and the names of the VOCS's
        ``BOUNDS`` constraints that are narrow bands, which the search then follows as equalities.

    Examples
    --------
    >>> from gest_api.vocs import VOCS
    >>> generator = MpioptGenerator(VOCS(variables={"a": [-5, 5]}, objectives={"f": "MINIMIZE"}))
    >>> points = generator.suggest(4)
    >>> generator.ingest([point | {"f": (point["a"] - 2) ** 2} for point in points])
    >>> len(generator.suggest(3))
    3
    """

    _bands: Sequence[str] = ()  # pickles of the first release lack these
    _linear = Equalities()

    def __init__(
        self,
        vocs: Any,
        method: str = "auto",
        options: Mapping[str, object] | None = None,
        *,
        equalities: Any = (),
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        settings = endless_settings(method, options)
        # A discrete variable is searched by the position of its value in one of these lists.
        self._levels = {
            name: sorted(variable.values, key=None if all(map(is_number, variable.values)) else repr)
            for name, variable in vocs.variables.items()
            if isinstance(variable, gest.DiscreteVariable)
        }
        bounds = {name: self._declare(name, variable) for name, variable in vocs.variables.items()}
        self._bands = [entry for entry in listed(equalities) if isinstance(entry, str) and "=" not in entry]
        for name in self._bands:
            if not isinstance(vocs.constraints.get(name), gest.BoundsConstraint):
                raise InputError(f"equalities: {name!r} is neither an equation nor a BOUNDS constraint.")
        equations = [entry for entry in listed(equalities) if entry not in self._bands]
        self._linear = self._read(equations, Space(bounds))
        sides = sum(len(_excess(it, 0.0)) for name, it in vocs.constraints.items() if name not in self._bands)
        self._search = EndlessSolver(
            bounds, settings, len(vocs.objectives), sides, [*equations, len(self._bands)]
        )

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Return exactly `num_points` points, by default one. Only a used-up discrete space has repeats."""
        wanted = 1 if num_points is None else 0 if num_points == 0 else count("num_points", num_points)
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        points = [self._search.space.present(self._search.point()) for _ in range(wanted)]
        for point in points:
            point |= {name: levels[point[name]] for name, levels in self._levels.items()} | constants
        return points

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take results, for suggested points or any others. NaN or None marks a failed evaluation."""
        parsed = [(self._position(result), self._outcome(result)) for result in results]
        outside = 0
        for position, outcome in parsed:
            x = self._suggested(position) or self._search.space.coordinates(position)
            if x is None or self._linear.unmet(x, self._search.space):
                outside += 1
            else:
                self._search.tell(x, outcome)
        if outside:
            warnings.warn(f"{outside} ingested points lie outside the VOCS, and are left out.", stacklevel=2)

    def _validate_vocs(self, vocs: Any) -> None:
        if not isinstance(vocs, gest.VOCS):
            raise InputError(f"vocs must be a gest_api.vocs.VOCS, not {reprlib.repr(vocs)}.")
        if not vocs.objectives:
            raise InputError("the VOCS has no objective; give one to MINIMIZE or MAXIMIZE.")
        for name, objective in vocs.objectives.items():
            if not isinstance(objective, gest.MinimizeObjective | gest.MaximizeObjective):
                raise InputError(f"objective {name!r} must be MINIMIZE or MAXIMIZE.")
        for name, field in [*vocs.variables.items(), *vocs.objectives.items(), *vocs.constraints.items()]:
            if isinstance(field.dtype, tuple):
                raise InputError(f"{name!r} is an array; declare each of its entries by a name of its own.")

    def _read(self, equations: list[Any], space: Space) -> Equalities:
        read = parse_equalities(equations, DEFAULT_TOLERANCE, (), space, {})
        if read.nonlinear:
            raise InputError(
                "equalities must be linear equations. Have the simulator return any other, bound it by a "
                "BOUNDS constraint, and give that one's name."
            )
        used = np.compress(read.linear.matrix.any(axis=0), space.names) if read.linear else ()
        if discrete := [name for name in self._levels if name in used]:
            raise InputError(f"the discrete variable {discrete[0]!r} cannot be in a linear equality.")
        return read

    def _declare(self, name: str, variable: Any) -> Real | Integer | Choice:
        if levels := self._levels.get(name):
            return Integer(0, len(levels) - 1) if all(map(is_number, levels)) else Choice(range(len(levels)))
        whole = variable.dtype is not None and np.issubdtype(variable.dtype, np.integer)
        return Integer(*variable.domain) if whole else Real(*variable.domain)

    def _position(self, result: Mapping[str, Any]) -> list[float]:
        """Return a result's coordinates, with NaN for a discrete value that the VOCS lacks."""
        position = []
        for name in self.vocs.variables:
            if levels := self._levels.get(name):
                value = _entry(result, name)
                position.append(levels.index(value) if value in levels else math.nan)
            else:
                position.append(_number(result, name))
        return position

    def _suggested(self, position: list[float]) -> Coordinates | None:
        """Find the pending point that a result belongs to. Left unanswered, it would hold up a descent."""
        pending = self._search.pending
        if tuple(position) in pending or not pending:
            return position if pending else None
        points = list(pending)
        widths = [1.0 if axis.levels else axis.high - axis.low for axis in self._search.space.axes]
        distances = (np.abs(np.subtract(points, position)) / widths).max(axis=1)
        return points[distances.argmin()] if distances.min() <= _ROUNDING else None

    def _outcome(self, result: Mapping[str, Any]) -> Outcome:
        values = [
            -_number(result, name) if isinstance(objective, gest.MaximizeObjective) else _number(result, name)
            for name, objective in self.vocs.objectives.items()
        ]
        limits = dict(self.vocs.constraints)
        bands = {name: limits.pop(name).range for name in self._bands}
        # How far each band's value is from its middle, in half widths.
        offsets = [(2 * _number(result, name) - a - b) / (b - a) for name, (a, b) in bands.items()]
        return outcome_of(
            values, [g for name, it in limits.items() for g in _excess(it, _number(result, name))], offsets
        )


def _excess(constraint: Any, value: float) -> tuple[float, ...]:
    if isinstance(constraint, gest.BoundsConstraint):
        return constraint.range[0] - value, value - constraint.range[1]
    excess = value - constraint.value
    return (excess if isinstance(constraint, gest.LessThanConstraint) else -excess,)


def _entry(result: Mapping[str, Any], name: str) -> Any:
    if not isinstance(result, Mapping):
        raise InputError(f"ingest takes a list of dicts, but one entry is {reprlib.repr(result)}.")
    if name not in result:
        raise InputError(f"a result has no {name!r}; give NaN where an evaluation failed.")
    return result[name]


def _number(result: Mapping[str, Any], name: str) -> float:
    value = _entry(result, name)
    try:
        return math.nan if value is None else float(np.asarray(value).item())
    except (TypeError, ValueError):
        raise InputError(f"a result's {name!r} must be a number, not {reprlib.repr(value)}.") from None
