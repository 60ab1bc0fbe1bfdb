"""Whatever its variables and the order of its results, a search that is asked for confirmations ends."""

import math
import random

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mpiopt import Choice, Integer, Problem, Real, Status
from mpiopt.job.problem import make_task
from mpiopt.job.settings import Settings
from mpiopt.master.loop import Master
from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.simulated import SimulatedPool
from mpiopt.results.outcome import Outcome
from mpiopt.search.core.sample import Sample
from mpiopt.search.core.tally import Basin, Tally
from mpiopt.search.methods import create_search
from mpiopt.search.protocol import Domain
from mpiopt.solver.solver import Solver

VARIABLES = {
    "real": Real(-20, 20),
    "few": Integer(0, 4),
    "many": Integer(-200, 200),
    "choice": Choice([0, 1, 3]),
}


def finished(kinds, fit, limited, fragile, confirmations, workers, seed):
    """Return the solver, after a run on a bowl whose lowest point has every variable at 1."""

    def model(x):
        offsets = np.array(list(x.values()), float) - 1
        if fragile and offsets.min() < -0.5:
            return math.nan
        residuals = np.r_[offsets, 0.1]
        return residuals if fit else residuals @ residuals

    bounds = {f"x{i}": VARIABLES[kind] for i, kind in enumerate(kinds)}
    limits = [lambda x: x["x0"] - 3.5] if limited else None
    problem = Problem(
        model,
        bounds,
        x0=dict.fromkeys(bounds, 3),
        residuals=fit,
        constraints=limits,
        confirmations=confirmations,
    )
    chosen, uniform = Settings(max_evals=1500), random.Random(seed).uniform
    task = make_task(problem)
    pool = SimulatedPool(Evaluator([task.objective]), workers, lambda trial: uniform(0.1, 2))
    master = Master([solver := Solver(task, chosen, 0)], pool, chosen)
    master.run()
    assert master.error is None
    return solver


@pytest.mark.filterwarnings("ignore")
@pytest.mark.timeout(60)
@settings(max_examples=30, deadline=None)
@example(["many", "many", "many"], False, False, False, 1, 4, 0)
@example(["many", "few", "many"], False, True, True, 1, 2, 360)
@example(["real", "choice"], False, True, True, 2, 2, 540)
@given(
    st.lists(st.sampled_from(sorted(VARIABLES)), min_size=1, max_size=3),
    st.booleans(),
    st.booleans(),
    st.booleans(),
    st.integers(1, 2),
    st.sampled_from([1, 4, 23]),
    st.integers(0, 1000),
)
def test_a_bowl_is_confirmed_at_its_bottom(kinds, fit, limited, fragile, confirmations, workers, seed):
    solver = finished(kinds, fit, limited, fragile, confirmations, workers, seed)
    assert solver.ledger.least == pytest.approx(0.01, abs=1e-4)
    assert confirmations > 1 or solver.ending.status is not Status.MAX_EVALS


@pytest.mark.parametrize("levels", [(401, 401), (41, 401, 0), (0, 0)])
@pytest.mark.parametrize("seed", range(4))
def test_a_local_search_is_not_changed_by_the_asks_that_find_nothing(levels, seed):
    def started():
        search = create_search("auto", {}, Domain((1.0,) * len(levels), levels, local=True))
        search.add([0.7] * len(levels), bowl([0.7] * len(levels)))
        return search

    def bowl(x):
        return Outcome(math.dist(x, [0.41] * len(x)) ** 2)

    live, replayed, pending, rng = started(), started(), [], random.Random(seed)
    while not live.is_confirmed(1):
        while len(pending) < 8 and (asked := live.ask()):
            pending.append((asked, again := replayed.ask()))
            assert again[0] == asked[0]
        for search, (x, ticket) in zip(
            (live, replayed), pending.pop(rng.randrange(len(pending))), strict=True
        ):
            search.tell(ticket, bowl(x))


def test_a_look_at_the_count_of_descents_does_not_change_a_later_one():
    tally = Tally()
    for value in (1.0, 1.5):
        (end := Sample(np.zeros(1))).record(Outcome(value))
        tally.end(Basin(1), end)
    assert (tally.count(1.1), tally.count(1.6)) == ((1, 2), (2, 2))
