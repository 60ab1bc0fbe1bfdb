"""Residuals on ranks and on groups of them."""

import numpy as np
import pytest

import mpiopt

T = np.linspace(0, 4, 20_000)


def decay(x, comm=None):
    if comm is None:
        return x[0] * np.exp(-x[1] * T)
    parts = comm.gather(x[0] * np.exp(-x[1] * np.array_split(T, comm.Get_size())[comm.Get_rank()]))
    return parts and np.concatenate(parts)


@pytest.mark.mpi(min_size=5)
@pytest.mark.parametrize("settings", [{}, {"isolate": True}, {"ranks_per_eval": 2}])
def test_every_rank_gets_the_best_residuals_also_after_resuming(comm, common_path, settings):
    observed, journal = decay([2, 0.7]), common_path / "fit.jsonl"
    for budget in (8, 12):
        result = mpiopt.minimize(
            decay,
            [(0, 5), (0, 2)],
            observed=observed,
            max_evals=budget,
            journal=journal,
            comm=comm,
            **settings,
        )
        assert result.residuals == pytest.approx(decay(result.x) - observed, abs=1e-12)
