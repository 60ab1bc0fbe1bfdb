"""Axes that give most of the unit interval to the values near a variable's own size, in a far wider range."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

from mpiopt.box.variables import Axis

WIDE = 300.0
"""A range is too wide if it reaches this many times as far as the variable's size."""
WIDE_TOGETHER = 20.0
"""This factor is enough where it holds for most variables, which chance seldom brings about."""
WIDE_DECADES = 10.0
"""A range on a log scale is too wide if it spans more decades than this."""
EVEN_SIZES = 3.0
"""Within so many sizes of zero a plain objective's axis is exactly even, so a quadratic stays one."""
FIT_LENGTH = 0.6
"""A fit's variables are often factors, so their axes bend from this share of the size on."""
EVEN_LOGARITHMS = 3.0
"""On a log scale, an axis bends from so many natural logarithms around the size on."""


@dataclass(frozen=True)
class ScaledAxis(Axis):
    """A continuous axis that is even within `core` lengths of `centre`, and ever more compressed beyond.

    There the unit interval is spread evenly over asinh(asinh(t / length)), where t is the distance from the
    core, on a log scale in logarithms. The inner asinh gives each decade the same room. The outer one takes
    room from the far decades, so that the near ones' share hardly depends on the bounds.
    """

    centre: float = 0.0
    length: float = 1.0
    core: float = 0.0

    def from_unit(self, u: float) -> float:
        if not 0 < u < 1:
            return super().from_unit(u)
        start, span = self._ends
        inside, beyond = self._split(start + u * span)
        t = self.centre + self.length * (inside + math.sinh(math.sinh(beyond)))
        return self.rounded(min(max(math.exp(t) if self.kind == "log" else t, self.low), self.high))

    def to_unit(self, x: float) -> float:
        start, span = self._ends
        return min(max((self._position(x) - start) / span, 0.0), 1.0)

    def stretch(self, x: float) -> float:
        _, offset = self._split(self._offset(x))
        slope = self._ends[1] * self.length * math.hypot(1, offset) * math.hypot(1, math.asinh(offset))
        return slope * x if self.kind == "log" else slope

    def _position(self, x: float) -> float:
        inside, beyond = self._split(self._offset(x))
        return inside + math.asinh(math.asinh(beyond))

    def _split(self, offset: float) -> tuple[float, float]:
        """Return the parts of an offset that lie within the core and beyond it."""
        inside = min(max(offset, -self.core), self.core)
        return inside, offset - inside

    def _offset(self, x: float) -> float:
        return ((math.log(x) if self.kind == "log" else x) - self.centre) / self.length

    @cached_property
    def _ends(self) -> tuple[float, float]:
        start, end = self._position(self.low), self._position(self.high)
        return start, end - start or 1.0


def reach(axis: Axis) -> float:
    """Return the largest size that a variable can have."""
    return max(-axis.low, axis.high)


def guessed_sizes(axes: Sequence[Axis], guess: Sequence[float] | None) -> dict[int, float]:
    """Return, by position, the sizes that a first guess gives to the variables with far too wide ranges.

    A guess of 0 tells no size. It is taken for 1, as most solvers do, if the range is too wide for that.
    On a log scale the middle of the range stands in for a missing guess.
    """
    sizes = {
        i: guess[i] if guess else axis.from_unit(0.5)
        for i, axis in enumerate(axes)
        if axis.kind == "log" and math.log10(axis.high) - math.log10(axis.low) > WIDE_DECADES
    }
    if not guess:
        return sizes
    real = {i: reach(axis) for i, axis in enumerate(axes) if axis.kind == "real" and axis.low < axis.high}
    guessed = {i: abs(guess[i]) or 1.0 for i in real if guess[i] or real[i] > WIDE}
    most = 2 * sum(WIDE_TOGETHER * size < real[i] for i, size in guessed.items()) > len(real)
    factor = WIDE_TOGETHER if most else WIDE
    return sizes | {i: size for i, size in guessed.items() if factor * size < real[i]}


def scaled(axis: Axis, size: float, fit: bool) -> ScaledAxis:
    """Return the axis for a variable of about this size."""
    size = float(size)  # the rounding of a program's input reads Python's own floats
    given = {field.name: getattr(axis, field.name) for field in fields(Axis)}
    if axis.kind == "log":
        return ScaledAxis(**given, centre=math.log(size), length=EVEN_LOGARITHMS)
    length, core = (FIT_LENGTH * size, 0.0) if fit else (size, EVEN_SIZES)
    return ScaledAxis(**given, length=max(length, 1e-307 * reach(axis), 1e-300), core=core)
