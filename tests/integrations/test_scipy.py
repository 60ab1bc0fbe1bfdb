import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from samples import BOX, Counted, wavy, wavy_gradient
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import mpiopt
from mpiopt.system.errors import InputError


def solve(fun=wavy, x0=(-2, 2), bounds=BOX, options=None, **keywords):
    options = {"max_evals": 150} if options is None else options
    return minimize(fun, x0, method=mpiopt.scipy_method, bounds=bounds, options=options, **keywords)


def test_finds_the_global_minimum_from_a_start_outside_the_box():
    fun = Counted()
    result = solve(fun, x0=[-7, 2])
    assert result.success
    assert result.x == pytest.approx([1, 0.5], abs=1e-3)
    assert fun.points[0] == (-2, 2)
    assert result.nfev == len(fun.points) == 150


@pytest.mark.parametrize("bounds", [Bounds(1, 2), Bounds([1, 1], 2), [(1, 2)], np.array([[1, 2], [1, 2]])])
def test_takes_every_form_of_bounds_and_args(bounds):
    result = solve(lambda x, a: a * x.sum(), bounds=bounds, args=(3,), options={"maxfev": 40})
    assert result.fun == pytest.approx(6)


def test_integers_and_log_scales_stay_what_they_are():
    bounds = [mpiopt.Integer(-3, 3), mpiopt.Real(1e-9, 1, log=True)]
    result = solve(lambda x: (x[0] - 1.3) ** 2 + np.log(x[1] / 1e-7) ** 2, x0=[-1.8, 2], bounds=bounds)
    assert result.history.x[0].tolist() == [-2, 1]
    assert result.x == pytest.approx([1, 1e-7], rel=1e-3)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (1,)},
        [{"type": "INEQ", "fun": lambda x: np.array([x[0] - 1, 9 - x[1]])}],
        NonlinearConstraint(lambda x: x[0], 1, np.inf),
        (LinearConstraint([[1, 0]], lb=1),),
    ],
)
def test_an_inequality_holds_at_zero_and_above(constraints):
    result = solve(lambda x: x @ x, constraints=constraints, options={"target": 1.001})
    assert result.x[0] >= 1
    assert result.fun <= 1.001


def test_both_callback_conventions():
    points, values = [], []

    def newer(*, intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 7:
            raise StopIteration

    result = solve(callback=newer)
    assert (result.status, result.nfev, result.fun) == (mpiopt.Status.CALLBACK, 7, values[-1])
    result = solve(callback=points.append, options={"maxiter": 5, "maxfev": 9, "disp": 0})
    assert len(points) == 5
    assert points[-1].tolist() == result.x.tolist()


def test_tol_is_eps_where_the_method_has_it():
    coarse, fine = (solve(tol=tol, options={"method": "gsa", "r": 3}) for tol in (0.1, 0.02))
    assert coarse.status is mpiopt.Status.CONVERGED
    assert coarse.nfev < fine.nfev
    with pytest.warns(RuntimeWarning, match="no use for tol") as caught:
        solve(tol=1e-3, options={"max_evals": 3})
    assert caught[0].filename == __file__


def test_values_stay_with_their_points_when_threads_share_a_gradient():
    def both(x):
        time.sleep(0.001)
        return wavy(x), wavy_gradient(x)

    with ThreadPoolExecutor(4) as threads:
        history = solve(both, jac=True, options={"method": "agmd", "workers": threads, "maxfun": 60}).history
    assert history.fun.tolist() == list(map(wavy, history.x))


def test_resumes_from_a_journal_with_a_constraint(tmp_path):
    for budget in (10, 15):
        constraint = {"type": "ineq", "fun": lambda x, a: x[0] + a, "args": [1]}
        result = solve(constraints=constraint, options={"journal": tmp_path / "j", "max_evals": budget})
    assert result.nfev == 15
    assert (tmp_path / "j").read_text().count('"event": "result"') == 15


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": None}, "needs bounds"),
        ({"bounds": [(0, None), (0, 1)]}, r"x\[0\].*upper bound"),
        ({"bounds": Bounds(0, np.inf)}, "infinite"),
        ({"bounds": [(0, 1)] * 3}, "3 bounds for the 2 values"),
        ({"constraints": [sum]}, r"g\(x\) >= 0"),
        ({"options": {"max_eval": 5}}, "Did you mean 'max_evals'"),
        ({"options": {"method": "gas"}}, "unknown method"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        solve(**keywords)


def stop(x):
    raise StopIteration


@pytest.mark.parametrize("given", [{"callback": stop}, {"options": {"maxiter": 2}}])
def test_a_run_that_is_cut_short_is_no_success_as_in_scipy(given):
    from scipy.optimize import minimize, rosen

    for method in ("Nelder-Mead", mpiopt.scipy_method):
        assert not minimize(rosen, [0, 0], method=method, bounds=[(-2, 2)] * 2, **given).success


@pytest.mark.parametrize("budget", ["maxfev", "maxfun", "max_evals"])
def test_a_used_budget_is_the_success_that_it_was_in_the_releases(budget):
    result = solve(options={budget: 5, "maxiter": 6})
    assert (result.success, result.nfev) == (True, 5)


def test_a_journal_that_is_past_maxiter_is_no_success(tmp_path):
    for maxiter in (6, 4):
        assert not solve(options={"journal": tmp_path / "j", "maxiter": maxiter}).success


@pytest.mark.parametrize("name", ["hess", "hessp"])
def test_second_derivatives_are_warned_of(name):
    with pytest.warns(RuntimeWarning, match="no use for hess") as caught:
        solve(options={"max_evals": 3}, **{name: np.eye})
    assert caught[0].filename == __file__
