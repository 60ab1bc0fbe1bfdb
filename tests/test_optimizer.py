import pickle

import pytest
from samples import BOX

import mpiopt


def test_a_trial_may_travel_but_only_back_to_its_own_optimizer():
    one, other = mpiopt.Optimizer(BOX), mpiopt.Optimizer([(5, 6)])
    trial, _ = pickle.loads(pickle.dumps(one.ask())), other.ask()
    with pytest.raises(ValueError, match="another optimizer's"):
        other.tell(trial, 1.0)
    one.tell(trial, 1.0)
    assert (one.result().nfev, other.result().nfev) == (1, 0)
