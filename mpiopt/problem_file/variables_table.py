"""The [variables] table of a problem file."""

from typing import Any

from mpiopt.box.space import Space
from mpiopt.box.variables import Choice, Integer, Real, make_axis
from mpiopt.problem_file.table import Located, Table, on_line, unquoted
from mpiopt.system.errors import InputError

_OF_A_PRIOR = ("prior", "prior_sd", "prior_factor")
KEYS = ("low", "high", "log", "step", "integer", "choices", "ordered", "unit", *_OF_A_PRIOR)


def make_bounds(variables: Located, constants: Located) -> dict[str, Any]:
    """Check each variable, and return the bounds as `minimize` takes them."""
    if not variables:
        raise InputError("there are no variables; add a [variables] table with lines such as alpha = [0, 1].")
    bounds = {}
    for name, given in variables.items():
        with on_line(variables.lines[name]):
            if name in constants:
                raise InputError(
                    f"{name!r} is both a variable and a constant; to fix one, give equal bounds."
                )
            bounds[name] = _variable(name, given)
            make_axis(name, bounds[name])
    Space(bounds)
    return bounds


def _variable(name: str, given: Any) -> Any:
    if not isinstance(given, dict):
        if isinstance(given, list) and len(given) != 2:
            raise InputError(
                f"variable {name!r} has {len(given)} entries where it needs [low, high]; write decimals with "
                "a point, and a list of choices as { choices = [...] }."
            )
        return all_unquoted(given)
    table = Table(given, f"variable {name!r}", KEYS)
    if "choices" in table:
        if len(table.data) > 1 + ("ordered" in table):
            raise InputError(f"{table.where}: choices cannot go with other keys than ordered.")
        return Choice(table.get("choices", list), table.get("ordered", bool, False))
    if "ordered" in table:
        raise InputError(f"{table.where}: ordered goes with choices; a range has an order already.")
    if "low" not in table or "high" not in table:
        raise InputError(f"{table.where} needs both low and high, or else choices.")
    low, high = unquoted(table.get("low")), unquoted(table.get("high"))
    unit = table.get("unit", str, "")
    prior = {key: unquoted(table.get(key)) for key in _OF_A_PRIOR if key in table}
    if not table.get("integer", bool, False):
        return Real(low, high, table.get("log", bool, False), unquoted(table.get("step")), unit=unit, **prior)
    if prior:
        raise InputError(f"{table.where}: an integer takes no prior; write step = 1 in place of integer.")
    if unquoted(table.get("step", default=1)) != 1:
        raise InputError(f"{table.where}: an integer has no step; drop integer, or list ordered choices.")
    if table.get("log", bool, False):
        raise InputError(f"{table.where}: an integer has no log scale; search its exponent, or list choices.")
    return Integer(low, high, unit=unit)


def all_unquoted(given: Any) -> Any:
    """Read the numbers in a value, or in a list of them."""
    return [unquoted(entry) for entry in given] if isinstance(given, list) else unquoted(given)
