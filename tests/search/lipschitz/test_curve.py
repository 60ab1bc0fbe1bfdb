"""The methods on a curve against the papers' rules written out plainly, and against published counts."""

import itertools
import math

import pytest
from driving import drive, make, points, ripples

from mpiopt.problems import problem_class
from mpiopt.results.outcome import Outcome
from mpiopt.search.lipschitz.curve import CurveSearch
from mpiopt.search.lipschitz.hilbert import Hilbert
from mpiopt.search.lipschitz.line import Line
from mpiopt.search.lipschitz.rules import STRONGIN
from mpiopt.search.lipschitz.slopes import LargestSlope, Peak, tuned_share
from mpiopt.search.methods import create_search
from mpiopt.search.protocol import Domain


def tilted(x):
    return ripples(x) + 0.1 * x[0] - 0.037 * x[-1]


def plain_search(method, n, count, r, r_boost=0, tuning=None):
    """Yield each trial's point and Strongin's best characteristic, by scanning all intervals every time."""
    curve = Hilbert(n, 10)
    z = {x: tilted(curve.point(x)) for x in (0, curve.last)}
    mu, longest, rightwards = 0.0, 1.0, True
    for step in range(count):
        spans = list(itertools.pairwise(sorted(z)))
        lengths = [(x1 - x0) * curve.step for x0, x1 in spans]
        slopes = [abs(z[x1] - z[x0]) / size ** (1 / n) for (x0, x1), size in zip(spans, lengths, strict=True)]
        mu, now, lowest = max(mu, *slopes), r + r_boost / len(z), min(z, key=z.get)
        if max(lengths) ** (1 / n) < 0.98 * longest:
            longest = max(lengths) ** (1 / n)
        choices = []
        for i, ((x0, x1), length) in enumerate(zip(spans, lengths, strict=True)):
            delta, dz, m = length ** (1 / n), z[x1] - z[x0], now * mu
            if tuning:
                size = length if tuning == "printed" else delta
                m = now * max(*slopes[max(i - 1, 0) : i + 2], mu * size / longest)
            y = length / 2 - math.copysign((abs(dz) / mu) ** n, dz) / (2 * now)
            if method == "gsa":
                rank = delta + dz**2 / (m**2 * delta) - 2 * (z[x0] + z[x1] - 2 * z[lowest]) / m
            elif method == "pm":
                rank = m * delta / 2 - (z[x0] + z[x1]) / 2
            else:
                y = length / 2 - dz * length / (2 * m * delta)
                rank = -min(z[x0] - m * y ** (1 / n), z[x1] - m * (length - y) ** (1 / n))
            choices.append((rank, x0, x1, length, x0 + round(y / curve.step)))
        if method.endswith("i") and step % 2:
            beside = [choice for choice in choices if lowest in choice[1:3] and choice[3] > 1e-4]
            choices = (beside[-1:] if rightwards else beside[:1]) or choices
            rightwards = not rightwards
        rank, *_, x = max(choices, key=lambda choice: choice[0])
        z[x] = tilted(curve.point(x))
        yield tuple(curve.point(x)), rank


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("gsa", {}),
        ("gsa", {"r_boost": 10}),
        ("pm", {}),
        ("ag", {}),
        ("agi", {}),
        ("al", {"tuning": "consistent"}),
        ("al", {"tuning": "printed"}),
        ("ali", {"tuning": "consistent"}),
    ],
)
def test_the_points_are_those_of_the_plain_rules(method, options):
    search = make(method, 3, r=3, eps=0, **options, **({"delta": 1e-4} if method.endswith("i") else {}))
    drive(search, tilted, 2)
    for point, rank in plain_search(method, 3, 160, r=3, **options):
        if method == "gsa":
            assert search.priority() == pytest.approx(rank)
        assert points(drive(search, tilted, 1)) == [point]


def patchy(x):
    return math.nan if 0.6 < x[0] < 0.7 else tilted(x)


def fenced(x):
    return Outcome(constraints=(x[0] - 0.7,)) if x[0] > 0.7 else Outcome(tilted(x), (x[0] - 0.7,))


@pytest.mark.parametrize("method", ["gsa", "pm", "gsa-a"])
def test_a_small_heap_filled_by_numpy_gives_the_points_of_a_full_one(method, monkeypatch):
    monkeypatch.setattr("mpiopt.search.lipschitz.trials._LEAST_HEAP", 2)
    refilled = drive(make(method, 3), patchy, 500, workers=3)
    monkeypatch.setattr("mpiopt.search.lipschitz.line._FEW", math.inf)
    assert points(refilled) == points(drive(make(method, 3), patchy, 500, workers=3))


def test_a_long_search_still_follows_a_steeper_slope():
    line = Line(Hilbert(3, 10), STRONGIN, LargestSlope(), r=4, eps=0)
    search = CurveSearch(line)
    drive(search, tilted, 1500)
    before = line.top.m
    drive(search, lambda x: tilted(x) + 5, 20)
    assert line.top.m > 2 * before


def univariate_counts(method, options):
    counts = []
    for problem, own in zip(problem_class("univariate"), options, strict=True):
        ((low, high),) = problem.bounds
        search = create_search(method, own, Domain((high - low,)))
        counts.append(len(drive(search, lambda u, f=problem, a=low, b=high: f([a + (b - a) * u[0]]), 2000)))
    return counts


def test_strongins_counts_are_those_of_gergel_and_goryachihs_table_1():
    published = [127, 135, 224, 379, 126, 112, 115, 188, 125, 157]
    published += [405, 271, 472, 108, 471, 557, 470, 243, 117, 81]
    counts = univariate_counts("gsa", [{"r": 2}] * 20)
    assert sum(a == b for a, b in zip(counts, published, strict=True)) >= 17


def test_piyavskijs_counts_are_those_of_gergel_and_goryachihs_table_1():
    constants = [13870, 4.29, 67, 3, 36, 2.5, 6, 67, 1.7, 11, 3, 2.2, 8.5, 6.5, 6.5, 85, 2520, 4, 4, 1.3]
    published = [149, 155, 195, 413, 151, 129, 153, 185, 119, 203]
    published += [373, 327, 993, 145, 629, 497, 549, 303, 131, 493]
    counts = univariate_counts("pm", [{"lipschitz": constant} for constant in constants])
    assert sum(a == b for a, b in zip(counts, published, strict=True)) >= 17


def test_local_tuning_takes_the_largest_of_its_three_terms():
    assert tuned_share(0.5, 0.1, 0.4) == 0.5
    assert tuned_share(0.1, 0.1, 0.4) == 0.25
    assert tuned_share(0.0, 1e-30, 0.4) == 1e-8


def test_a_peak_falls_with_its_largest_number():
    peak = Peak()
    for key, value in (1, 3.0), (2, 5.0), (2, 1.0):
        peak.set(key, value)
    assert (peak.key(), peak.top()) == (1, 3.0)


@pytest.mark.parametrize(("method", "dimension"), [("gsa", 3), ("al", 2), ("gsa-a", 1), ("agmnd", 1)])
def test_known_points_count_as_much_as_the_searchs_own(method, dimension):
    first, second = make(method, dimension), make(method, dimension)
    for point, outcome in drive(first, tilted, 12):
        second.add(point, outcome)
    assert points(drive(second, tilted, 10)) == points(drive(first, tilted, 10))
