import re

import numpy as np
import pytest

import mpiopt
from mpiopt.cli import main

TIME = np.linspace(0, 4, 20)
WIGGLE = 0.02 * (-1) ** np.arange(20)


@pytest.fixture
def told(tmp_path, capsys):
    """Fit a model, and return what the terminal and the page say of it."""

    def run(model, bounds, observed, **settings):
        journal = tmp_path / "fit.jsonl"
        mpiopt.minimize(model, bounds, observed=observed, journal=journal, **{"max_evals": 200} | settings)
        assert main(["status", str(journal)]) == 0
        text = capsys.readouterr().out
        assert main(["report", str(journal)]) == 0
        return text, journal.with_suffix(".html").read_text(encoding="utf-8")

    return run


def test_a_straight_line_has_the_errors_of_the_textbook(told):
    box = {"a": (-5, 5), "b": (-5, 5)}
    text, page = told(lambda p: p["a"] + p["b"] * TIME, box, 1 + 2 * TIME + WIGGLE, sigma=0.001)
    design = np.c_[np.ones(20), TIME]
    a = np.linalg.lstsq(design, 1 + 2 * TIME + WIGGLE, rcond=None)[0][0]
    error = 0.001 * np.sqrt(np.linalg.inv(design.T @ design)[0, 0])
    assert f"  a = {a:.5f} ± {error:.5f}\n" in text
    for words in (f"{a:.5f} ± {error:.5f}", "on 18 degrees of freedom", "a and b -0.85", "larger than sigma"):
        assert words in text and words in page
    assert ">Correlations<" in page


@pytest.mark.slow
def test_a_product_is_undetermined_and_the_rate_keeps_its_error(told):
    box = {"a": (0.5, 4), "b": (0.5, 4), "k": (0, 3)}
    text, page = told(lambda p: p["a"] * p["b"] * np.exp(-p["k"] * TIME), box, 3 * np.exp(-TIME) + WIGGLE)
    assert re.search(r"a = [\d.]+ \(undetermined\)\n  b = [\d.]+ \(undetermined\)\n  k = [\d.]+ ± 0\.0", text)
    assert "a and b trade off with each other" in text and "a and b trade off with each other" in page
    assert "chi-square" not in text and "no effect" not in text


def test_a_variable_with_no_effect_is_told_apart_and_has_its_own_advice(told):
    box = {"a": (0, 5), "k": (0, 3), "idle": (0, 1)}
    for said in told(lambda p: p["a"] * np.exp(-p["k"] * TIME), box, 3 * np.exp(-TIME) + WIGGLE):
        assert "idle has no effect here" in said and "first guess" in said
        assert "trade" not in said


@pytest.mark.slow
def test_a_fit_that_is_cut_short_warns_of_its_misfit_and_is_never_called_settled(told):
    box, early = {"a": (-5, 5), "b": (-5, 5)}, 0
    for budget in range(5, 25, 2):
        text, _ = told(
            lambda p: p["a"] + p["b"] * TIME, box, 1 + 2 * TIME + WIGGLE, sigma=1e-3, max_evals=budget
        )
        assert "larger than sigma" in text
        early += "ended before" in text
        assert not ("ended before" in text and "settled" in text)
    assert early > 3


def test_a_confirmed_fit_is_not_told_to_go_on(told):
    box = {"a": (0, 5), "k": (0, 3)}
    text, page = told(lambda p: p["a"] * np.exp(-p["k"] * TIME), box, 3 * np.exp(-TIME), confirmations=1)
    assert "1 of 1 descent ended at the best value" in text
    assert "still" not in text and "smaller eps" not in page


def test_a_mirrored_minimum_is_named(told):
    text, page = told(lambda p: p["a"] ** 2 * TIME, {"a": (-3, 4)}, 4 * TIME + WIGGLE)
    assert re.search(r"Another minimum fits about as well\. [\d.]+ at a = -?2", text)
    assert "Another minimum fits about as well" in page


def test_too_short_a_run_has_no_errors_and_says_why(told):
    text, page = told(lambda p: np.exp(p["a"] * TIME), {"a": (-3, 4)}, np.exp(-TIME) + WIGGLE, max_evals=2)
    assert "±" not in text and "No standard errors. The search ended before" in text
    assert "No standard errors" in page


@pytest.mark.parametrize(("wave", "scatter", "told"), [(0.3, 0.02, True), (0, 0.02, False), (1e-6, 0, False)])
def test_residuals_that_follow_a_pattern_are_pointed_out(wave, scatter, told, tmp_path, capsys):
    t, journal = np.linspace(0, 5, 40), tmp_path / "fit.jsonl"
    y = 1 + 2 * t + wave * np.sin(3 * t) + scatter * np.random.default_rng(0).standard_normal(40)
    mpiopt.minimize(lambda x: x[0] + x[1] * t, [(-5, 5)] * 2, observed=y, max_evals=60, journal=journal)
    main(["status", str(journal)])
    out = capsys.readouterr().out
    assert "±" in out
    assert ("The residuals follow a pattern" in out) == told
