"""Prior information, inequality observations and regularisation mode, against SciPy's minima."""

import numpy as np
import pytest
from pest_cases import OBSERVATIONS, cli, write_case
from scipy.optimize import least_squares

PRIOR = "slope 1.0 * log(b) = 0.0 3.0 regul_b\nmixed 2.0 * a\n& - 4.0 * log(b) = 1.0 0.5 regul_ab"
TIGHT = {"xtol": 1e-14, "ftol": 1e-14}


def measured(x):
    return np.array([2, 2, 1]) * (x[0] + x[1] * np.array([1, 2, 3]) - [3.1, 4.9, 7.2])


def prior(x):
    return np.array([3 * np.log10(x[1]), 0.5 * (2 * x[0] - 4 * np.log10(x[1]) - 1)])


def minimum(factor):
    return least_squares(lambda x: [*measured(x), *factor * prior(x)], [1, 2], **TIGHT)


def regularised(folder, phimlim, phimaccept, factors="1 1e-10 1e10"):
    section = f"* regularisation\n{phimlim} {phimaccept}\n{factors}\n1.3 0.01"
    return write_case(folder, prior=PRIOR, mode="regularisation", rest=section)


def phi_of_rei(path):
    residual, weight = np.loadtxt(path.with_suffix(".rei"), skiprows=3, usecols=(4, 5)).T
    return np.square(residual * weight).sum()


def test_prior_information_is_part_of_phi_and_of_the_errors(tmp_path):
    path, fit = write_case(tmp_path, prior=PRIOR), minimum(1.0)
    result = cli("run", path, "--json").result
    assert [result["fun"], phi_of_rei(path)] == pytest.approx([2 * fit.cost] * 2, rel=1e-5)
    assert list(result["x"].values()) == pytest.approx(fit.x, rel=1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    assert list(result["stderr"].values()) == pytest.approx(errors, rel=0.01)
    squares = fit.fun**2
    groups = {"early": squares[:2].sum(), "late": squares[2], "regul_b": squares[3], "regul_ab": squares[4]}
    assert result["phi_by_group"] == pytest.approx(groups, abs=2e-3)
    text = cli("status", path).out
    assert f"Phi by group: regul_b {result['phi_by_group']['regul_b']:.6g}, " in text
    assert f"by the scatter, they would be {np.sqrt(2 * fit.cost / 3):.3g} times" in text


@pytest.mark.parametrize(("group", "binds"), [("less_than", True), ("G_flow", False)])
def test_an_inequality_observation_costs_only_on_its_wrong_side(tmp_path, group, binds):
    path = write_case(tmp_path, observations=OBSERVATIONS.replace("0 0 late", f"8 3 {group}"))
    fit = least_squares(lambda x: [*measured(x), binds * 3 * (x[0] + 4 * x[1] - 8)], [1, 2], **TIGHT)
    found = cli("run", path, "--json").result["fun"]
    assert [found, phi_of_rei(path)] == pytest.approx([2 * fit.cost] * 2, rel=1e-4)


@pytest.mark.parametrize(
    ("observations", "why"),
    [
        ("y1 30 2 l_a\ny2 40 2 l_a\ny3 7 1 g_b\ny4 0 0 late", "all inequalities and all hold"),
        ("y1 3 2 early\ny2 5 1 early\ny3 7 1 g_b\ny4 0 0 late", "limit of an inequality"),
    ],
)
def test_inequalities_that_leave_no_errors_are_named_as_the_reason(tmp_path, observations, why):
    text = cli("run", write_case(tmp_path, observations=observations)).out
    assert why in text
    assert "sigma" not in text


@pytest.mark.parametrize("wfinit", [1e-7, 1e7])
def test_regularisation_meets_its_target_from_a_factor_that_is_far_off(tmp_path, wfinit):
    result = cli("run", regularised(tmp_path, 2, 2.1, f"{wfinit} 1e-10 1e10"), "--json").result
    assert 2 <= result["fun"] <= 2.1


@pytest.mark.parametrize("phimlim", [0.12, 20.0])
def test_regularisation_meets_its_target_and_resumes_for_free(tmp_path, phimlim):
    path = regularised(tmp_path, phimlim, 1.02 * phimlim)
    result = cli("run", path, "--json").result
    x, factor = list(result["x"].values()), result["weight_factor"]
    assert phimlim <= result["fun"] <= 1.02 * phimlim
    assert result["fun"] == pytest.approx(np.square(measured(x)).sum())
    assert x == pytest.approx(minimum(factor).x, rel=2e-3)
    assert phi_of_rei(path) == pytest.approx(2 * minimum(factor).cost, rel=1e-4)
    keys = ("x", "fun", "nfev", "weight_factor", "stderr", "phi_by_group")
    for command in ("status", "run", "status"):
        again = cli(command, path, "--json").result
        assert [again[key] for key in keys] == [result[key] for key in keys]


def test_a_misfit_that_is_the_regularisations_is_not_laid_on_the_model(tmp_path):
    text = cli("run", regularised(tmp_path, 8, 8.2)).out
    assert "the data contradict the preferred values" in text and "The model lacks" not in text


@pytest.mark.slow
def test_regularisation_goes_on_after_a_stop_and_after_a_new_target(tmp_path):
    path = regularised(tmp_path, 20, 21)
    stopped = cli("run", path, "--json", "--max-evals", 5).result
    assert "has not yet reached its target of 20 to 21" in stopped["message"]
    assert 20 <= cli("run", path, "--json").result["fun"] <= 21
    result = cli("run", regularised(tmp_path, 2, 2.1), "--json", "--intervals").result
    assert 2 <= result["fun"] <= 2.1
    assert result["intervals"]["a"][0] < result["x"]["a"] < result["intervals"]["a"][1]
    assert cli("report", path, "-o", tmp_path / "page.html").code == 0
    page = (tmp_path / "page.html").read_text()
    assert "model case.pst" in page and f"<b>{result['fun']:.8g}</b>" in page


@pytest.mark.parametrize(
    ("phimlim", "factors", "phi", "why"),
    [
        (1e-10, "1 1e-10 1e10", 1 / 9, "higher"),
        (1e4, "1 1e-10 1e10", np.square(measured([0.5, 1])).sum(), "lower"),
        (20, "1 0.5 2", np.square(measured(minimum(2).x)).sum(), "lower with weight factors up to 2"),
    ],
)
def test_regularisation_says_when_it_cannot_meet_its_target(tmp_path, phimlim, factors, phi, why):
    result = cli("run", regularised(tmp_path, phimlim, 1.1 * phimlim, factors), "--json").result
    assert result["fun"] == pytest.approx(phi, rel=0.02)
    assert "Regularisation cannot" in result["message"]
    assert f"it stays {why}" in result["message"]
