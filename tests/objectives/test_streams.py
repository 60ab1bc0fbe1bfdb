"""Each evaluation's own random numbers, on local pools. tests/mpi/test_trials.py has the ranks."""

import multiprocessing
import os
import random
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
import random_model
from random_model import draws, numbers

import mpiopt

POOLS = {
    "processes": (lambda: nullcontext(3), {}),
    "isolate": (nullcontext, {"isolate": True}),
    "isolated threads": (lambda: ThreadPoolExecutor(2), {"isolate": True}),
    "executor": (lambda: ProcessPoolExecutor(2, multiprocessing.get_context("fork")), {}),
}


def run(pool, seed=None, fun=draws):
    if seed is not None:
        random_model.seed(seed)
    make, settings = POOLS[pool]
    with make() as workers:
        return mpiopt.minimize(
            fun, [(0, 1)], args=random_model.ARGUMENT, max_evals=9, workers=workers, **settings
        )


@pytest.mark.parametrize("pool", POOLS)
@pytest.mark.slow
def test_streams_differ_and_a_seeded_script_repeats_on_any_pool(pool):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        first, second, other = numbers(run(pool, 1)), numbers(run(pool)), numbers(run(pool, 2))
    every = np.concatenate([first, second, other], axis=None)
    assert len(set(every)) == len(every) == 3 * 9 * len(random_model.SOURCES)
    assert (first == numbers(run("processes", 1))).all()


def test_a_run_that_draws_nothing_leaves_the_script_its_numbers():
    random_model.seed(1)
    expected = [draw(random_model.ARGUMENT) for draw in random_model.SOURCES.values()]
    run("processes", 1, lambda x, _: x[0] if x[0] < 2 else draws(x, _))
    assert [draw(random_model.ARGUMENT) for draw in random_model.SOURCES.values()] == expected


def test_one_process_draws_from_the_scripts_own_stream():
    random.seed(3)
    result = mpiopt.minimize(lambda x: random.random(), [(0, 1)], max_evals=4)
    random.seed(3)
    assert result.history.fun.tolist() == [random.random() for _ in range(4)]


@pytest.mark.slow
def test_neither_a_crash_nor_a_resume_repeats_numbers(tmp_path):
    def model(x):
        return os._exit(1) if mpiopt.current_trial().number == 3 else random.random()

    for budget in (6, 10):
        random.seed(0)
        result = mpiopt.minimize(
            model, [(0, 1)], max_evals=budget, isolate=True, journal=tmp_path / "journal"
        )
    assert len(set(result.history.fun[np.isfinite(result.history.fun)])) == 9


class Lazy:
    generator = None

    def __call__(self, x, _):
        self.generator = self.generator or np.random.default_rng(0)
        return self.generator.random()


@pytest.mark.parametrize("fun", [Lazy(), lambda x, generator: generator.spawn(1)[0].random()])
@pytest.mark.slow
def test_a_generator_beyond_reach_gets_one_warning(fun):
    with pytest.warns(UserWarning, match=r"same random numbers.*current_trial\(\)\.seed") as caught:
        run("processes", 1, fun)
    assert sum("random" in str(it.message) for it in caught) == 1


def test_common_random_numbers_stay_common():
    class Model:
        def __call__(self, x, _):
            self.generator = np.random.default_rng(7)
            random.seed(7)
            return self.generator.random() + random.random()

    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*random numbers")
        assert len(set(run("processes", 1, Model()).history.fun)) == 1
