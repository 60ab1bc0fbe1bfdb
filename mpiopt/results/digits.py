"""Numbers with as many digits as mean something."""

import math

from mpiopt.box.variables import Axis


def variable_text(axis: Axis, x: float, digits: int = 6) -> str:
    """Write a coordinate with so many digits beyond those that its whole range has in common."""
    label = axis.label(float(x))
    if not isinstance(label, float) or axis.kind == "choice":
        return str(label)
    return f"{label:.{min(digits + common_digits(axis.low, axis.high), 15)}g}"


def common_digits(low: float, high: float) -> int:
    """Count the leading digits that tell nothing, as in a Julian date or a molecule's total energy."""
    return int(math.log10(max(1.0, max(-low, high) / (high - low)))) if low < high else 0


def with_error(value: float, error: float) -> str:
    """Write an error with two digits, and the value down to the same place.

    >>> with_error(0.43712, 0.02149), with_error(18342.7, 930.0), with_error(4.3712e-7, 2.1e-8)
    ('0.437 ± 0.021', '18340 ± 930', '4.37e-07 ± 2.1e-08')
    """
    if not 0 < error < math.inf:
        return f"{value:.10g}" + " ± 0" * (error == 0)
    # A float has no more than 15 digits to show.
    last = max(_exponent(error, 2) - 1, _exponent(value, 15) - 14 if value else -400)
    if -6 <= last <= 3 and error >= 10.0**last:
        places = max(0, -last)
        return f"{round(value, -last) + 0.0:.{places}f} ± {round(error, -last):.{places}f}"
    digits = _exponent(value, 17) - last
    return f"{f'{value:.{digits}e}' if value and digits >= 0 else 0} ± {error:.1e}"


def _exponent(number: float, digits: int) -> int:
    return int(f"{number:.{digits - 1}e}".partition("e")[2])
