"""Interval rules: how promising an interval is, and where its next trial goes.

All rules share the units of Barkalov and Strongin's (15). An interval has the size `delta`, and its ends have
the values `a` and `b`, which are (z - z*) / m for the best value z* and the constant m = r mu. Raising both
by c lowers every rank by 4 c, so a new best value never changes the order of the intervals.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Rule:
    """The formulas of one rule.

    Attributes
    ----------
    rank
        The characteristic, from the curve's dimension and the interval's terms. The highest goes first.
    fraction
        How far along the interval its trial goes, from r, the dimension and the same terms.
    edge
        The characteristic of an interval with one usable end, from `delta` and that end's value.
    takes_arrays
        Whether `rank` and `edge` are plain arithmetic, which ignores the dimension and works on arrays too.
    """

    rank: Callable[..., float]
    fraction: Callable[..., float]
    edge: Callable[..., float]
    takes_arrays: bool = False


def strongin_rank(n: int, delta: float, a: float, b: float) -> float:
    """Barkalov and Strongin's normalised characteristic (15)."""
    return delta + (b - a) * (b - a) / delta - 2 * (a + b)


def strongin_edge(delta: float, a: float) -> float:
    """Strongin and Markin's characteristic for an interval whose ends differ in index."""
    return 2 * delta - 4 * a


def strongin_fraction(r: float, n: int, delta: float, a: float, b: float) -> float:
    """Barkalov and Strongin's (10); Grishagin, Israfilov and Sergeyev's (25) of 2018, with M for their m."""
    steepness = r * (b - a) / delta
    if not -1 < steepness < 1:  # The estimate in use may lag behind this interval's own slope.
        return 0.5 - math.copysign(0.5 / r, steepness) if r > 1 else 0.5
    return 0.5 - math.copysign(abs(steepness) ** n, steepness) / (2 * r)


def piyavskij_rank(n: int, delta: float, a: float, b: float) -> float:
    """Piyavskij's m Delta / 2 - (z0 + z1) / 2: the depth at which the cones from the two ends meet."""
    return 2 * (delta - a - b)


def cone_edge(delta: float, a: float) -> float:
    """The depth m Delta - z that the cone from one end reaches at the other."""
    return 4 * (delta - a)


def holder_fraction(r: float, n: int, delta: float, a: float, b: float) -> float:
    """Lera and Sergeyev's (2.5) of 2010: where the chords of the two Hölder cones cross."""
    return 0.5 - (b - a) / (2 * delta) if abs(b - a) < delta else 0.5


def holder_rank(n: int, delta: float, a: float, b: float) -> float:
    """Lera and Sergeyev's (2.6) of 2010: the lower of the two Hölder cones at the point (2.5)."""
    if abs(b - a) >= delta:  # One cone lies above the other throughout.
        return 4 * (delta - max(a, b))
    t = holder_fraction(1, n, delta, a, b)
    return 4 * max(delta * math.pow(t, 1 / n) - a, delta * math.pow(1 - t, 1 / n) - b)


def breakpoints(h: float, a: float, b: float, da: float, db: float) -> tuple[float, float]:
    """Gergel and Goryachih's (14) of 2019, corrected: where the smooth minorant is convex, from the left end.

    `da` and `db` are the derivatives at the ends, over m.
    """
    q = db - da
    centre = (h * (db + h / 2) - (b - a)) / (h + q)
    half = (h + q) / 4
    return centre - half, centre + half


def smooth_minimum(h: float, a: float, b: float, da: float, db: float) -> tuple[float, float]:
    """Gergel and Goryachih's (11) to (13) of 2019, corrected: the convex piece's lowest point and value."""
    if h + db - da > 0:
        u, v = breakpoints(h, a, b, da, db)
        if u > 0 and v < h:
            at_u = a + da * u - u * u / 2
            vertex = 2 * u - da
            if vertex < u:
                return u, at_u
            if vertex > v:
                return v, b - db * (h - v) - (h - v) * (h - v) / 2
            return vertex, at_u - (da - u) * (da - u) / 2
    # Condition (20) fails, as m lags behind the data or they are rounding noise: there is no minorant.
    return h / 2, min(a, b) - h * h / 16


def smooth_rank(n: int, h: float, a: float, b: float, da: float, db: float) -> float:
    """The depth of the smooth minorant."""
    return -4 * smooth_minimum(h, a, b, da, db)[1]


def smooth_fraction(r: float, n: int, h: float, a: float, b: float, da: float, db: float) -> float:
    """Where the smooth minorant is lowest."""
    return smooth_minimum(h, a, b, da, db)[0] / h


def smooth_edge(h: float, a: float) -> float:
    """The depth that a level parabola from one end reaches at the other."""
    return 2 * h * h - 4 * a


STRONGIN = Rule(strongin_rank, strongin_fraction, strongin_edge, takes_arrays=True)
PIYAVSKIJ = Rule(piyavskij_rank, strongin_fraction, cone_edge, takes_arrays=True)
HOLDER = Rule(holder_rank, holder_fraction, cone_edge)
SMOOTH = Rule(smooth_rank, smooth_fraction, smooth_edge)
