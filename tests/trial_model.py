"""An objective that records all that it knows of its trial, and the check of a run on it."""

import os
import threading

import mpiopt
from mpiopt.objectives.current_trial import trial_seed


def tells(x, comm=None):
    trial = mpiopt.current_trial()
    trial.record(number=trial.number, worker=trial.worker, slot=trial.slot, seed=trial.seed)
    trial.record(place=f"{os.getpid()} {threading.get_ident()}", total=x[0] + x[1])
    if comm is not None:
        trial.record({f"seed of {comm.Get_rank()}": trial.seed})
    return float(x[0] + x[1])


def check(result, slots):
    history, recorded = result.history, result.history.recorded
    assert sorted(recorded["number"]) == list(range(1, result.nfev + 1))
    assert recorded["seed"].tolist() == [trial_seed(result.name, int(it)) for it in recorded["number"]]
    assert (recorded["worker"] == history.worker).all() and (recorded["total"] == history.fun).all()
    assert result.recorded["total"] == result.fun
    # Each thread or process keeps one slot, which no other has.
    pairs = set(zip(recorded["place"], recorded["slot"], strict=True))
    assert sorted(slot for _, slot in pairs) == list(range(len(set(recorded["place"]))))
    assert len(pairs) <= slots
