"""`current_trial()` on ranks and on groups of them."""

import pytest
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
