"""A comparison that cannot see a loss would let one through."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import mpiopt


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return importlib.import_module


def test_a_small_steady_loss_stands_out_from_scores_that_scatter(script, capsys):
    rng = np.random.default_rng(0)
    before, scatter = rng.uniform(0.2, 0.8, 100), np.tile([0.03, -0.03], 50)
    assert not script("compare").report("same", {"10 N": before}, {"10 N": before + scatter})
    assert script("compare").report("worse", {"10 N": before}, {"10 N": before + scatter - 0.01})
    assert "-0.010 ± 0.003  LOSS" in capsys.readouterr().out


def test_an_infeasible_point_reaches_no_gap(script):
    case = script("paired.case").plain(
        lambda x: (x[:2], x[0] - 1, x[1] - 2), [], 4, 2, (), (), residuals=True, constraints=1, equalities=1
    )
    gaps = [case.evaluate(np.array(x))[1] for x in ([1.0, 2.0], [1.5, 2.0], [1.0, 2.1])]
    assert gaps == [0.5, np.inf, np.inf]


@pytest.mark.parametrize("box", range(4))
def test_a_turned_problem_has_the_same_minimum(script, box):
    bounds = {"a": mpiopt.Integer(1, 6), "b": (-1, 3)}
    case = script("paired.case").plain(
        lambda x: x["a"] + (x["b"] - 2) ** 2, bounds, 1, 1, (30,), [-1e-9, 1e-3]
    )
    assert case.turned(box).scores() == {"30 N": 0.5}
