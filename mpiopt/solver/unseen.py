"""Points spread over a space, for when a search proposes nothing but repeats."""

import math
import random
from collections.abc import Iterator

from mpiopt.box.space import Coordinates, Space


def sweep(space: Space) -> Iterator[Coordinates]:
    """Yield every point of a discrete space once, in a scattered order; otherwise, seeded random points."""
    if space.size == math.inf:
        uniform = random.Random(0).random
        while True:
            yield space.from_unit([uniform() for _ in space.free])
    size = int(space.size)
    # A step near the golden section of the size spreads the points, and one coprime to it reaches them all.
    step = size * 618_034 // 1_000_000
    while math.gcd(step, size) != 1:
        step += 1
    for number in range(size):
        rest, x = number * step % size, []
        for axis in space.axes:
            rest, level = divmod(rest, axis.count or 1)
            x.append(axis.rounding.value(level) if axis.rounding else axis.at_level(level))
        yield x
