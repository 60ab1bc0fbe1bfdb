"""`current_trial()` on ranks and on groups of them."""

import pytest
import random_model
import trial_model

import mpiopt


@pytest.mark.mpi(min_size=5)
@pytest.mark.parametrize("settings", [{}, {"isolate": True}, {"ranks_per_eval": 2}])
def test_each_evaluation_knows_itself(comm, settings):
    result = mpiopt.minimize(trial_model.tells, [(0, 1)] * 2, max_evals=20, comm=comm, **settings)
    size, recorded = settings.get("ranks_per_eval", 1), result.history.recorded
    trial_model.check(result, slots=(comm.Get_size() - 1) // size)
    assert (recorded["slot"] == (recorded["worker"] - 1) // size).all()
    assert size == 1 or (recorded["seed of 1"] == recorded["seed"]).all()


@pytest.mark.mpi(min_size=5)
@pytest.mark.parametrize("settings", [{}, {"isolate": True}, {"ranks_per_eval": 2}])
def test_ranks_with_one_seed_draw_different_numbers_and_the_same_again(comm, settings):
    runs = []
    for _ in range(2):
        random_model.seed(1)
        result = mpiopt.minimize(
            random_model.draws, [(0, 1)], args=random_model.ARGUMENT, max_evals=12, comm=comm, **settings
        )
        runs.append(random_model.numbers(result))
    assert len(set(runs[0].flat)) == runs[0].size and (runs[0] == runs[1]).all()


@pytest.mark.mpi(min_size=3)
def test_ranks_stay_in_step_after_a_run_that_draws_nothing(comm):
    random_model.seed(1)
    mpiopt.minimize(trial_model.tells, [(0, 1)] * 2, max_evals=8, comm=comm)
    after = random_model.SOURCES["numpy"](None), random_model.SOURCES["random"](None)
    assert len(set(comm.allgather(after))) == 1
