"""The classical and adaptive nested schemes."""

import itertools
import math

import pytest
from driving import best, drive, make, outcome_of, points, ripples

from mpiopt.search.methods import create_search
from mpiopt.search.protocol import Domain


def skewed(x):
    return ripples(x) + 0.2 * x[0] * x[-1] - 0.031 * x[1]


def test_one_worker_follows_the_recursive_scheme():
    expected = []

    def minimum(prefix):
        if len(prefix) == 3:
            expected.append(prefix)
            return skewed(prefix)
        return best(drive(make("gsa", 1, r=2, r_boost=3, eps=0.1), lambda x: minimum((*prefix, *x)), 100))[0]

    minimum(())
    assert points(drive(make("gsa-c", 3, r=2, r_boost=3, eps=0.1), skewed, 10_000)) == expected


def test_several_workers_run_several_children_of_one_parent():
    search = make("gsa-c", 2)
    slices = [search.ask()[0][0] for _ in range(25)]
    assert [slices.count(x) for x in set(slices)] == [5] * 5


def test_gsa_d_follows_strongins_rule_outside_and_the_smooth_one_inside():
    def inner(outer):
        return best(drive(make("agmd", 1, r=3, eps=0.01), lambda y: skewed((*outer, *y)), 100))[0]

    outer = points(drive(make("gsa", 1, r=3, eps=0.01), inner, 100))
    done = drive(make("gsa-d", 2, r=3, eps=0.01), skewed, 10_000)
    assert list(dict.fromkeys(point[:1] for point in points(done))) == outer


def plain_adaptive(n, count, r):
    """Return the adaptive scheme's trials, with every value and slope worked out afresh for each one."""
    subproblems, values = {}, {}

    def value(prefix):
        return values[prefix] if len(prefix) == n else min(value((*prefix, x)) for x in subproblems[prefix])

    def try_at(prefix, x):
        subproblems.setdefault(prefix, []).append(x)
        if len(prefix) + 1 < n:
            try_at((*prefix, x), 0.5)
        else:
            values[*prefix, x] = skewed((*prefix, x))

    try_at((), 0.5)
    while len(values) < count:
        spans = []
        for prefix, xs in subproblems.items():
            nodes = [(0, None), *((x, value((*prefix, x))) for x in sorted(xs)), (1, None)]
            spans += [(prefix, x0, x1 - x0, z0, z1) for (x0, z0), (x1, z1) in itertools.pairwise(nodes)]
        slopes = [abs(z1 - z0) / h for _, _, h, z0, z1 in spans if None not in (z0, z1)]
        m = r * max(slopes, default=1)
        choices = []
        for prefix, x0, h, z0, z1 in spans:
            if None in (z0, z1):
                choices.append((2 * m * h - 4 * (z0 or z1), prefix, x0 + h / 2))
            else:
                rank = m * h + (z1 - z0) ** 2 / (m * h) - 2 * (z0 + z1)
                choices.append((rank, prefix, x0 + h / 2 - (z1 - z0) / (2 * m)))
        try_at(*max(choices, key=lambda choice: round(choice[0], 11))[1:])
    return list(values)


def test_the_adaptive_scheme_gives_the_points_of_its_plain_form():
    done = drive(make("gsa-a", 3, r=4, eps=0), skewed, 150)
    assert max(map(math.dist, points(done), plain_adaptive(3, 150, r=4))) < 1e-9


@pytest.mark.parametrize("blocks", [[1, 2], [2, 1], [3]])
@pytest.mark.parametrize("method", ["gsa-c", "pm-a"])
def test_blocks_of_any_sizes_find_the_minimum(method, blocks):
    search = make(method, 3, blocks=blocks, eps=0.04, r=2)
    done = drive(search, lambda x: math.dist(x, (0.3, 0.6, 0.8)), 3000, workers=3)
    assert best(done)[0] < 0.05


@pytest.mark.parametrize("method", ["gsa-c", "gsa-a"])
def test_an_integer_axis_gets_each_level_at_most_once(method):
    search = create_search(method, {"eps": 0}, Domain((3.0, 5.0), levels=(3, 5)))
    cells = [(int(3 * x), int(5 * y)) for x, y in points(drive(search, ripples, 100, workers=2))]
    assert sorted(cells) == list(itertools.product(range(3), range(5)))
    assert search.converged


def test_the_adaptive_scheme_goes_on_from_the_best_foreign_point():
    def well(x):
        return min(ripples(x), 30 * math.dist(x, (0.83, 0.71)))

    search = make("gsa-a", 2, r=2)
    for point in (0.1, 0.9), (0.832, 0.715), (0.6, 0.6):
        search.add(point, outcome_of(well, point))
    slices = {round(x, 12) for x, _ in points(drive(search, well, 30))}
    assert slices & {0.1, 0.832, 0.6} == {0.832}


def test_slices_whose_first_trial_fails_are_still_searched():
    done = drive(make("gsa-a", 2), lambda x: math.nan if abs(x[1] - 0.5) < 0.1 else ripples(x), 1500)
    assert best(done)[1] == pytest.approx((0.3, 0.3), abs=0.01)
