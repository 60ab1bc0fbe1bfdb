import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpiopt.search.lipschitz.hilbert import MAX_BITS, Hilbert, Segment


@st.composite
def places(draw):
    """A curve of any dimension, and a position on it that has a next one."""
    dimension = draw(st.sampled_from([2, 3, 5, 6, 11, 40, 100]))
    curve = Hilbert(dimension, min(draw(st.sampled_from([1, 7, 10, 17, 52])), MAX_BITS // dimension))
    return curve, draw(st.randoms(use_true_random=True)).randrange(curve.last)


@pytest.mark.parametrize(("dimension", "density"), [(2, 1), (2, 6), (3, 4), (4, 3), (5, 2), (11, 1)])
def test_every_cell_is_visited_once_by_steps_to_a_neighbour(dimension, density):
    curve = Hilbert(dimension, density)
    path = [tuple(curve.point(position)) for position in range(curve.last + 1)]
    centres = [(cell + 0.5) / 2**density for cell in range(2**density)]
    assert sorted(path) == list(itertools.product(centres, repeat=dimension))
    assert {math.dist(*step) for step in itertools.pairwise(path)} == {2.0**-density}


@given(places())
def test_the_curve_is_continuous_at_any_size(place):
    curve, position = place
    # The hardest steps are those from one large subcube to the next.
    for start in position, min(position | curve.last >> curve.dimension, curve.last - 1):
        assert math.dist(curve.point(start), curve.point(start + 1)) == 2.0**-curve.density


@given(places())
def test_the_inverse_map_returns_the_position(place):
    curve, position = place
    assert curve.position(curve.point(position)) == position


def test_the_orientation_is_that_of_strongins_evolvent():
    square = [[int(4 * u) for u in Hilbert(2, 2).point(position)] for position in (0, 1, 2, 3, 4, 8, 15)]
    assert square == [[0, 0], [1, 0], [1, 1], [0, 1], [0, 2], [2, 2], [3, 0]]


def test_the_faces_of_the_cube_belong_to_their_cells():
    curve = Hilbert(3, 4)
    assert tuple(curve.point(curve.position([1.0, 0.0, 1.0]))) == (31 / 32, 1 / 32, 31 / 32)


def test_a_segment_reaches_both_ends():
    segment = Segment()
    assert [segment.point(segment.position([u])) for u in (0.0, 0.375, 1.0)] == [[0.0], [0.375], [1.0]]


def test_a_discrete_segment_has_one_position_for_each_level():
    segment = Segment(levels=5)
    assert [segment.point(position)[0] for position in range(segment.last + 1)] == [0.1, 0.3, 0.5, 0.7, 0.9]
    assert [segment.position([u]) for u in (0.0, 0.39, 1.0)] == [0, 1, 4]
