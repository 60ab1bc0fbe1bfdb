"""Maps from integer positions to points of the unit cube: a Hilbert curve, or a segment for one axis."""

import struct
from functools import cache, lru_cache
from operator import itemgetter

from mpiopt.search.protocol import Point

MAX_BITS = 1000
"""Dimension times density may not exceed this, so that lengths on the curve convert to floats."""

MAX_DENSITY = 52

_TABLE_BITS = 10
_NARROW_FIELD, _WIDE_FIELD = 16, 64


class Curve:
    """A path through the unit cube, whose points have the positions 0 to `last`.

    An interval of l positions has the size Delta = (l * step) ** exponent, which bounds its extent in the
    cube up to a constant factor.
    """

    def __init__(self, dimension: int, last: int, step: float) -> None:
        self.dimension = dimension
        self.last = last
        self.step = step
        self.exponent = 1 / dimension

    def point(self, position: int) -> Point:
        """Return the coordinates at a position."""
        raise NotImplementedError

    def position(self, point: Point) -> int:
        """Return the position that stands for a point of the cube."""
        raise NotImplementedError


class Segment(Curve):
    """One axis: from 0 to 1 at the precision of a float, or else one position for each of its levels."""

    def __init__(self, levels: int = 0) -> None:
        self._offset = 0.5 if levels else 0.0
        self._span = levels or 2**MAX_DENSITY
        super().__init__(1, levels - 1 if levels else self._span, 1 / self._span)

    def point(self, position: int) -> Point:
        return [(position + self._offset) / self._span]

    def position(self, point: Point) -> int:
        return min(int(point[0] * self._span), self.last)


class Hilbert(Curve):
    """Strongin's evolvent, through the centres of the cells of side 2 ** -density, in two or more dimensions.

    A position has one digit of `dimension` bits for each halving of the cube. A corner has one bit for each
    axis, the first axis highest. Within a subcube the curve is the whole curve with the first axis exchanged
    for another, the pivot, and some axes mirrored.
    """

    def __init__(self, dimension: int, density: int) -> None:
        super().__init__(dimension, 2 ** (dimension * density) - 1, 2.0 ** -(dimension * density))
        self.density = density
        self._side = 2.0**-density
        self._tables = _tables(dimension, density) if dimension <= _TABLE_BITS else []
        self._centres = _centres(density) if density <= _NARROW_FIELD else None
        fields = struct.Struct(f">{dimension}{'H' if self._centres else 'Q'}")
        self._unpack, self._bytes = fields.unpack, fields.size

    def point(self, position: int) -> Point:
        if not self._tables:
            return self._point_by_digits(position)
        packed = row = 0
        for shift, mask, words, next_rows in self._tables:
            row += position >> shift & mask
            packed ^= words[row]
            row = next_rows[row]
        cells = self._unpack(packed.to_bytes(self._bytes))
        if self._centres:
            point: Point = itemgetter(*cells)(self._centres)
            return point
        return [(cell + 0.5) * self._side for cell in cells]

    def _point_by_digits(self, position: int) -> list[float]:
        n = self.dimension
        pivot, mirror, rows = n - 1, 0, []
        for shift in range((self.density - 1) * n, -1, -n):
            corner, flip, pivot = _descend(n, pivot, position >> shift & (1 << n) - 1)
            rows.append(f"{corner ^ mirror:0{n}b}")
            mirror ^= flip
        bits = "".join(rows)
        return [(int(bits[axis::n], 2) + 0.5) * self._side for axis in range(n)]

    def position(self, point: Point) -> int:
        n, density = self.dimension, self.density
        cells = 1 << density
        bits = "".join([f"{min(int(u * cells), cells - 1):0{density}b}" for u in point])
        pivot, mirror, position = n - 1, 0, 0
        for halving in range(density):
            digit = _exchange(int(bits[halving::density], 2) ^ mirror, n - 1, pivot)
            shift = 1
            while shift < n:  # Undo the Gray code.
                digit ^= digit >> shift
                shift *= 2
            _, flip, pivot = _descend(n, pivot, digit)
            mirror ^= flip
            position = position << n | digit
        return position


def _exchange(bits: int, i: int, j: int) -> int:
    return bits ^ (1 << i | 1 << j) if (bits >> i ^ bits >> j) & 1 else bits


def _descend(n: int, pivot: int, digit: int) -> tuple[int, int, int]:
    """Return the corner of the subcube numbered `digit`, the axes newly mirrored inside it, and its pivot."""
    corner = digit ^ digit >> 1
    even = digit + (digit & 1)
    turn = ((even & -even).bit_length() - 1) % n if digit else 0
    if digit == 0:
        flip = 0
    elif digit & 1:
        flip = corner ^ 1
    else:
        flip = corner ^ 1 ^ 1 << turn
    first = n - 1
    turn = pivot if turn == first else first if turn == pivot else turn
    return _exchange(corner, first, pivot), _exchange(flip, first, pivot), turn


@cache
def _centres(density: int) -> list[float]:
    return [(cell + 0.5) / 2**density for cell in range(2**density)]


@lru_cache(maxsize=16)
def _tables(n: int, density: int) -> list[tuple[int, int, list[int], list[int]]]:
    """Tabulate `_descend` for several digits at a time.

    Each table has the shift and mask that cut its digits from a position, and a row of entries for each
    pivot. An entry is a word, with a field of bits for each axis, and the start of the row to use next. Since
    mirroring inverts all later bits of an axis, the XOR of one word from each table is the cell.
    """
    field = _NARROW_FIELD if density <= _NARROW_FIELD else _WIDE_FIELD
    spread = [sum((bits >> axis & 1) << axis * field for axis in range(n)) for bits in range(2**n)]
    pivots = range(n - 1, -1, -1)
    steps = {pivot: [_descend(n, pivot, digit) for digit in range(2**n)] for pivot in pivots}
    depth, tables = _TABLE_BITS // n, []
    for top in range(density, 0, -depth):
        bottom = max(top - depth, 0)
        entries = [(0, pivot) for pivot in pivots]
        for bit in range(top - 1, bottom - 1, -1):
            moves = {
                pivot: [
                    (spread[corner] << bit | spread[flip] * (2**bit - 1), turn) for corner, flip, turn in row
                ]
                for pivot, row in steps.items()
            }
            entries = [(word ^ move, turn) for word, pivot in entries for move, turn in moves[pivot]]
        starts = [(n - 1 - pivot) << n * min(depth, bottom) for pivot in range(n)]
        mask = 2 ** (n * (top - bottom)) - 1
        tables.append(
            (bottom * n, mask, [word for word, _ in entries], [starts[pivot] for _, pivot in entries])
        )
    return tables


def make_curve(dimension: int, density: int, levels: int = 0) -> Curve:
    """Return the path for some axes. A single axis takes its number of levels, and no density."""
    return Segment(levels) if dimension == 1 else Hilbert(dimension, density)
