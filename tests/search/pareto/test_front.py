import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mpiopt.search.pareto.front import non_dominated


@given(st.integers(2, 4).flatmap(lambda k: st.lists(st.tuples(*[st.integers(0, 5)] * k), min_size=1)))
def test_the_front_is_what_comparing_every_pair_gives(rows):
    def beaten(row):
        return any(other != row and all(np.less_equal(other, row)) for other in rows)

    expected = [rows.index(row) for row in sorted(set(rows)) if not beaten(row)]
    assert non_dominated(np.array(rows, dtype=float)) == expected


def test_a_long_front_outgrows_its_first_storage():
    assert non_dominated(np.array([(-i, i) for i in range(100)], dtype=float)) == list(range(99, -1, -1))
