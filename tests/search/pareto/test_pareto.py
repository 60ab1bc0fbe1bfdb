import math
import random

import numpy as np
import pytest
from recording import simulate, task

import mpiopt
from mpiopt.results.outcome import Cause, Outcome
from mpiopt.search.pareto.archive import Archive
from mpiopt.search.pareto.chebyshev import spread_weights
from mpiopt.search.pareto.front import non_dominated
from mpiopt.search.pareto.search import ParetoSearch
from mpiopt.search.protocol import Domain

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*all gave the same value")

BOX = [(-2, 3)] * 2


def two_wells(x):
    """The front is sqrt(f1) + sqrt(f2) = sqrt(2), from the diagonal of the unit square."""
    return x @ x, (x - 1) @ (x - 1)


def drive(search, budget, workers, meddle=False):
    order, pending, done = random.Random(0), [], []
    while len(done) < budget:
        while len(pending) < workers:
            if meddle:
                search.priority()
            pending.append(search.ask())
        point, ticket = pending.pop(order.randrange(workers))
        values = tuple(map(float, two_wells(5 * np.array(point) - 2)))
        search.tell(ticket, Outcome(cause=Cause.ERROR) if point[0] > 0.8 else Outcome(objectives=values))
        done.append((*point, *values))
    return np.array(done)


def test_the_front_is_accurate_even_and_whole():
    front = mpiopt.minimize_pareto(two_wells, BOX, max_evals=150)
    roots = np.sqrt(front.fun / 2)
    assert np.median(roots.sum(axis=1)) < 1.002
    assert np.diff([0, *roots[:, 0], 1]).max() < 0.12
    assert np.array_equal(front.fun, front.history.fun[non_dominated(front.history.fun)])
    assert np.allclose([two_wells(x) for x in front.x], front.fun)


def test_a_concave_front_gets_points_in_its_middle():
    def zdt2(x):
        g = 1 + 9 * x[1]
        return x[0], g - x[0] ** 2 / g

    first, second = mpiopt.minimize_pareto(zdt2, [(0, 1)] * 2, max_evals=120).fun.T
    assert np.diff([0, *first[second < 1.01 - first**2], 1]).max() < 0.15


@pytest.mark.parametrize("turn", range(3))
@pytest.mark.slow
def test_a_front_in_five_pieces_gets_points_in_each(turn):
    def zdt3(x):
        x = np.roll(x, turn)
        g = 1 + 4.5 * (x[1] + x[2])
        return x[0], g - math.sqrt(x[0] * g) - x[0] * math.sin(10 * math.pi * x[0])

    first = mpiopt.minimize_pareto(zdt3, [(0, 1)] * 3, max_evals=500).fun[:, 0]
    assert np.histogram(first, [0, 0.1, 0.3, 0.5, 0.7, 0.9])[0].min() >= 5


@pytest.mark.slow
def test_many_workers_reach_a_front_in_many_variables_within_few_rounds():
    def fun(x):  # the front has all variables but the first at zero, and f1 + f2 = 1
        return x[0], 1 - x[0] + x[1:].sum()

    (front,) = simulate(task(fun, [(0, 1)] * 25, pareto=True), workers=32, max_evals=400)
    assert front.fun.sum(axis=1).min() < 1.2  # it is 13 at the centre


def test_units_change_no_point():
    plain = mpiopt.minimize_pareto(two_wells, BOX, max_evals=70)
    scaled = mpiopt.minimize_pareto(lambda x: two_wells(x) * np.exp2([40, -60]), BOX, max_evals=70)
    assert np.array_equal(plain.history.x, scaled.history.x)


def test_six_objectives_each_get_their_own_minimum():
    corners = np.array([(math.cos(i), math.sin(i)) for i in range(6)])
    front = mpiopt.minimize_pareto(lambda x: ((x - corners) ** 2).sum(axis=1), BOX, max_evals=120)
    assert front.fun.shape[1] == 6 and len(front.fun) > 50 and front.fun.min(axis=0).max() < 0.05


@pytest.mark.parametrize("method", ["auto", "gsa"])
def test_many_workers_always_get_a_point_and_the_same_events_give_the_same_points(method):
    first, second = (drive(ParetoSearch(method, None, Domain((1, 1))), 120, 16, it) for it in (False, True))
    assert np.array_equal(first, second)
    assert (np.sqrt(first[:, 2:] / 2).sum(axis=1) < 1.02).sum() > 15


@pytest.mark.parametrize(
    "fun", [lambda x: (1, 0), lambda x: (x @ x, 5), lambda x: two_wells(x) if x[0] < 0.7 else (1e308, -1e308)]
)
def test_flat_and_huge_objectives_break_nothing(fun):
    result = mpiopt.minimize_pareto(fun, BOX, max_evals=50)
    assert result.success and result.nfev == 50 and result.fun[0, 0] <= 1


def test_a_method_on_the_curve_ends_by_its_own_rule():
    result = mpiopt.minimize_pareto(two_wells, [(-2, 3)], method="gsa", options={"eps": 0.05})
    assert result.status is mpiopt.Status.CONVERGED and "eps=0.05" in result.message


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "gsa-a"}, "'gsa-a' cannot take several objectives"),
        ({"method": "agmd"}, "'agmd' cannot take several objectives"),
        ({"method": "pm", "constraints": [sum]}, "'pm' cannot take constraints"),
        ({"method": "ag", "options": {"lipschitz": 1}}, "lipschitz"),
    ],
)
def test_refusals_name_the_method_or_option(settings, words):
    with pytest.raises(ValueError, match=words):
        mpiopt.minimize_pareto(two_wells, BOX, **settings)


def test_one_stray_point_does_not_set_the_scale():
    archive = Archive(Domain((1,)))
    for u in np.linspace(0, 1, 11):
        archive.enter(np.array([u]), Outcome(objectives=(u, 1 - u if u else 1e9)))
    assert archive.scale().span.max() < 4


def test_a_crowd_at_one_end_does_not_set_the_scale():
    archive = Archive(Domain((1.0,)))
    for u in [*np.linspace(0.1, 1, 15), *np.linspace(0, 1e-6, 200)]:
        archive.enter(np.array([u]), Outcome(0.0, objectives=(u, 1 - u)))
    assert archive.scale().span.min() > 0.4


def test_the_first_trials_reach_every_slice_of_every_axis():
    history = mpiopt.minimize_pareto(lambda x: x[:2], [(0, 1)] * 3, max_evals=15).history
    assert set(history.stage) == {"design"}
    assert (np.arange(14) == np.sort(history.x[1:] * 14 // 1, axis=0).T).all()


def test_a_long_run_sets_its_problems_anew_only_if_the_scale_moves(monkeypatch):
    monkeypatch.setattr("mpiopt.search.pareto.search.SETTLED", 0)
    search, generations = ParetoSearch("gsa", {"eps": 0}, Domain((1,))), []
    for count, shift in ((14, 0), (23, 0), (71, 5)):
        for u in (np.arange(count) + 0.5) / count:
            search.add([u], Outcome(objectives=(u - shift, 1 - u)))
        search.ask()
        generations.append(search._generation)
    assert generations == [1, 1, 2]


def test_the_weights_reach_every_part_of_the_front():
    directions = np.array([1 / spread_weights(3, number) for number in range(30)])
    assert np.bincount(directions.argmax(axis=1)).min() >= 7
