"""What a descent saves with many variables, and with many workers."""

from itertools import groupby

import numpy as np
import pytest
from scipy.optimize import least_squares

import mpiopt


def mostly_linear(n, seed):
    """Return residuals that are linear in all but four of their variables."""
    rng = np.random.default_rng(seed)
    matrix, data = rng.standard_normal((2 * n, n)), 3 * rng.standard_normal(2 * n)
    return lambda x: matrix @ np.r_[np.exp(4 * x[:4]), x[4:]] - matrix[:, :4].sum(axis=1) * 9 - data


@pytest.mark.parametrize("seed", range(3))
def test_steady_columns_are_left_out_until_the_end(seed):
    n, residuals = 60, mostly_linear(60, seed)
    keywords = {"residuals": True, "x0": np.zeros(n), "confirmations": 1, "progress": False}
    result = mpiopt.minimize(residuals, [(-3, 3)] * n, **keywords)
    batches = [len(list(run)) for stage, run in groupby(result.history.stage) if stage == "difference"]
    assert min(batches) <= n / 2 and batches[-1] >= n
    exact = least_squares(residuals, result.x)
    assert result.fun == pytest.approx(2 * exact.cost, rel=1e-3)
    variance = 2 * exact.cost / n
    assert result.stderr == pytest.approx(
        np.sqrt(variance * np.diag(np.linalg.inv(exact.jac.T @ exact.jac))), rel=0.02
    )


@pytest.mark.parametrize(("workers", "lengths"), [(5, 1), (12, 3)])
def test_only_ample_workers_try_several_lengths_of_a_step(workers, lengths):
    optimizer = mpiopt.Optimizer([(0, 10)] * 4, residuals=True, max_evals=3 * workers)
    while not optimizer.done:
        trials = [trial for _ in range(workers) if (trial := optimizer.ask())]
        for trial in trials:
            optimizer.tell(trial, np.array(trial.x) - 9)
    history = optimizer.result().history
    first = list(history.stage).index("step")
    steps = [i for i in range(first, first + 3) if history.stage[i].endswith("step")]
    assert len({round(np.linalg.norm(history.x[i] - 5), 3) for i in steps}) == lengths
