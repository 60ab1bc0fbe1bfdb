"""Numbers with as many digits as mean something."""

import math
from collections.abc import Sequence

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


def digits_apart(numbers: Sequence[float], least: int, most: int) -> int:
    """Return how many digits it takes to tell different numbers apart.

    >>> digits_apart([1.0, 1.00002, 3.0], least=4, most=12)
    6
    """
    for digits in range(least, most):
        if len({f"{number:.{digits}g}" for number in numbers}) == len(set(numbers)):
            return digits
    return most


def with_error(value: float, error: float) -> str:
    """Write an error with two digits, and the value down to the same place.

    >>> with_error(0.43712, 0.02149), with_error(18342.7, 930.0), with_error(4.3712e-7, 2.1e-8)
    ('0.437 ± 0.021', '18340 ± 930', '4.37e-07 ± 2.1e-08')
    """
    if not 0 < error < math.inf:
        return f"{value:.10g}" + " ± 0" * (error == 0)
    # A float has no more than 15 digits to show.
    last = max(_exponent(error, 2) - 1, _exponent(value, 15) - 14 if value else -400)
    if -6 <= last <= 3 and last < _exponent(error, 2):
        places = max(0, -last)
        return f"{round(value, -last) + 0.0:.{places}f} ± {round(error, -last):.{places}f}"
    digits = _exponent(value, 17) - last
    return f"{f'{value:.{digits}e}' if value and digits >= 0 else 0} ± {error:.1e}"


def with_factor(value: float, error: float) -> str:
    """Write the error of a positive value on a log scale as the factor by which it may be off.

    >>> with_factor(7.03, 11.0), with_factor(0.0012345, 2.6e-5)
    ('7.0 ×/÷ 4.8', '0.001234 ×/÷ 1.021')
    """
    excess = math.expm1(min(error / value, 700.0))
    if not excess > 1e-13:
        return with_error(value, error)
    return f"{to_precision(value, error)} ×/÷ {to_precision(1 + excess, excess)}"


def to_precision(value: float, distance: float) -> str:
    """Write a value down to the second digit of a distance, and with at least two digits.

    >>> to_precision(2.08139, 0.067), to_precision(18342.7, 930.0), to_precision(0.0, 0.1)
    ('2.081', '18340', '0')
    """
    if not (value and math.isfinite(value) and 0 < distance < math.inf):
        return f"{value:.10g}"
    digits = min(max(_exponent(value, 15) - _exponent(distance, 2), 0) + 2, 15)
    if not -5 < (exponent := _exponent(value, digits)) < max(6, digits):
        return f"{value:.{digits - 1}e}"
    return f"{float(f'{value:.{digits - 1}e}'):.{max(digits - 1 - exponent, 0)}f}"


def _exponent(number: float, digits: int) -> int:
    return int(f"{number:.{digits - 1}e}".partition("e")[2])
