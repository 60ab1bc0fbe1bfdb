"""Constraints that are formulas, and a journal whose constraints change."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from launch import MPIOPT, mpiexec

import mpiopt
from mpiopt import Experiment, Integer, Real
from mpiopt.box.space import Space
from mpiopt.cli import main
from mpiopt.job.constraints.limits import Limits
from mpiopt.journal.contents import load_contents
from mpiopt.results.outcome import Outcome

BEAM = {"width": (1, 10), "depth": (1, 10)}
CALLS = set()


def beam(p):
    """The area, which is least at the greatest depth and at a stress that is on its limit."""
    CALLS.add((p["width"], p["depth"]))
    mpiopt.current_trial().record(stress=60000 / (p["width"] * p["depth"] ** 2))
    return p["width"] * p["depth"]


def design(constraints, max_evals=80, **keys):
    CALLS.clear()
    return mpiopt.minimize(beam, BEAM, constraints=constraints, max_evals=max_evals, **keys)


def assert_journal_agrees(journal, result):
    (summary,) = load_contents(journal).summaries
    np.testing.assert_array_equal(summary.history.constraints, result.history.constraints)
    np.testing.assert_array_equal(summary.history.feasible, result.history.feasible)
    assert (summary.success, list(summary.active)) == (result.success, result.active)


def test_limits_on_outputs_and_variables_hold_and_those_that_bind_are_named():
    result = design(["stress <= 250", "depth <= 2 * width", "width + depth < 50"])
    assert result.x == pytest.approx({"width": 60 ** (1 / 3), "depth": 2 * 60 ** (1 / 3)}, rel=1e-3)
    assert result.active == ["stress <= 250", "depth <= 2 * width"] and result.recorded["stress"] <= 250
    assert all(depth <= 2 * width for width, depth in CALLS) and len(CALLS) < result.nfev
    assert result.nfail == 0


@pytest.mark.parametrize(
    ("formula", "best"),
    [
        ("n <= 5", 5),
        ("n < 5", 4),
        ("5 > n", 4),
        ("2 ≤ n ≤ 6", 6),
        ("n^2 =< 10", 3),
        ("n * 0.1 <= 0.3", 3),
        ("double / n * n <= 9", 4),
        ("sqrt(7 - n) >= 0", 7),
    ],
)
def test_each_way_to_write_a_limit(formula, best):
    def most(p):
        mpiopt.current_trial().record(double=2 * p["n"])
        return -p["n"]

    assert mpiopt.minimize(most, {"n": Integer(1, 9)}, constraints=formula).x == {"n": best}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("stress", "needs one <= or >="),
        ("stress = 250", "an equation goes in equalities"),
        ("stress <= 2,5", "Write decimals with a point"),
        ("stress <= 250 MPa", "no formula"),
        ("1 <= 2", "neither a variable nor a recorded output"),
        ("__import__('os') <= 1", "no formula"),
    ],
)
def test_a_bad_formula_is_refused_before_the_first_run(formula, message):
    with pytest.raises(ValueError, match=message):
        design([formula])
    assert not CALLS


def test_a_mistyped_output_stops_a_function_after_one_run_and_a_command_before():
    with pytest.raises(ValueError, match=r"'stres'.*'stress'"):
        design(["stres <= 250"])
    assert len(CALLS) == 1
    command = mpiopt.Command("echo {{width}} {{depth}}", record={"stress": r"(\S+)"})
    with pytest.raises(ValueError, match=r"'stres'.*'stress'"):
        mpiopt.minimize(command, BEAM, constraints=["stres <= 250"])


def test_a_limit_that_is_moved_added_or_dropped_judges_the_stored_runs_anew(tmp_path):
    journal = tmp_path / "run.jsonl"
    first = design(["stress <= 250"], journal=journal)
    stress, depth, area = first.history.recorded["stress"], first.history.x[:, 1], first.history.fun
    for limits, allowed in [
        (["stress <= 200"], stress <= 200),
        (["stress <= 400", "depth <= 7"], (stress <= 400) & (depth <= 7)),
        ([], stress > 0),
    ]:
        result = design(limits, journal=journal)
        assert not CALLS and result.fun == area[allowed].min()
        np.testing.assert_array_equal(result.history.feasible, allowed)
        assert_journal_agrees(journal, result)
    result = design(["stress <= 200"], 140, journal=journal)
    assert result.fun == pytest.approx(30, rel=1e-3) and len(CALLS) == 60


def test_a_point_that_a_limit_ruled_out_is_run_once_the_limit_allows_it(tmp_path):
    def run(limits):
        keys = {"constraints": limits, "journal": tmp_path / "run.jsonl", "max_evals": 99}
        return mpiopt.minimize(lambda p: -p["n"], {"n": Integer(1, 9)}, **keys)

    assert [run(limits).x["n"] for limits in (["n <= 3"], ["n <= 6"], [], [], ["n <= 2"])] == [3, 6, 9, 9, 2]


def shallow(p):
    return p["depth"] - 6


def test_a_new_function_is_called_on_the_stored_points(tmp_path):
    journal = tmp_path / "run.jsonl"
    first = design(["stress <= 250"], journal=journal)
    result = design(["stress <= 250", shallow], journal=journal)
    assert len(CALLS) <= 5 and all(depth <= 6 for _, depth in CALLS)  # the usual check
    np.testing.assert_array_equal(
        result.history.feasible, first.history.feasible & (first.history.x[:, 1] <= 6)
    )
    assert_journal_agrees(journal, result)
    result = design(["stress <= 250", shallow], 150, journal=journal)
    assert result.fun == pytest.approx(40, rel=1e-3) and result.active == ["stress <= 250", "shallow"]
    result = design(["stress <= 250"], 150, journal=journal)
    assert result.fun == first.fun
    assert_journal_agrees(journal, result)


@pytest.mark.parametrize("before", [[], [lambda x: np.nan if x[0] > 4 else -1.0]])
def test_a_new_function_may_rule_out_or_allow_the_points_that_failed(tmp_path, before):
    def run(constraints, max_evals):
        keys = {"constraints": constraints, "max_evals": max_evals, "journal": tmp_path / "run.jsonl"}
        return mpiopt.minimize(lambda x: x[0] if x[0] > 1 else np.nan, [(0, 5)], **keys)

    assert run(before, 30).nfail
    assert run([lambda x: 2 - x[0]], 70).fun == pytest.approx(2, abs=1e-3)


@pytest.mark.slow
def test_a_limit_inside_a_function_may_move_too(tmp_path):
    def run(lowest):
        keys = {"constraints": [lambda x: lowest - x[0]], "journal": tmp_path / "run.jsonl"}
        return mpiopt.minimize(lambda x: x[0], [(0, 5)], max_evals=40 * len(seen) + 40, **keys).fun

    seen = []
    for lowest in (1, 2, 0.5):
        seen.append(run(lowest))
    assert seen == pytest.approx([1, 2, 0.5], abs=1e-3)


def test_an_output_that_earlier_runs_did_not_record_makes_none_of_them_feasible(tmp_path):
    journal = tmp_path / "run.jsonl"
    mpiopt.minimize(lambda p: p["width"] * p["depth"], BEAM, max_evals=20, journal=journal)
    result = design(["stress <= 250"], 20, journal=journal)
    assert not result.success and "At 20 points not every constraint is known" in result.message
    result = design(["stress <= 250"], 100, journal=journal)
    assert result.fun == pytest.approx(24, rel=1e-3) and not result.history.feasible[:20].any()
    assert_journal_agrees(journal, result)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_point_that_lacks_a_returned_constraint_is_never_feasible(tmp_path, noisy):
    def run(count, max_evals, **keys):
        keys |= {
            "constraints": count,
            "max_evals": max_evals,
            "journal": tmp_path / "run.jsonl",
            "noisy": noisy,
        }
        return mpiopt.minimize(lambda x: (x[0], 1 - x[0], 2 - x[0])[: 1 + count], [(0, 5)], **keys)

    assert run(1, 40).fun == pytest.approx(1, abs=0.05)
    with pytest.raises(ValueError, match="--keep-values"):
        run(2, 40)
    assert not run(2, 40, keep_values=True).success
    result = run(2, 90)
    assert result.success and 2 <= result.x[0] < 2.05
    assert_journal_agrees(tmp_path / "run.jsonl", result)


def test_nor_is_one_of_a_journal_that_does_not_say_how_many_there_were(tmp_path):
    journal, keys = tmp_path / "run.jsonl", {"bounds": [(0, 5)], "keep_values": True}
    mpiopt.minimize(lambda x: (x[0], 1 - x[0]), constraints=1, max_evals=30, journal=journal, **keys)
    header, *lines = journal.read_text().splitlines()
    del (header := json.loads(header))["problems"][0]["constraints"]
    journal.write_text("\n".join([json.dumps(header | {"version": 2}), *lines, ""]))
    result = mpiopt.minimize(
        lambda x: (x[0], 1 - x[0], 2 - x[0]), constraints=2, max_evals=70, journal=journal, **keys
    )
    assert result.x[0] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("source", ["run.jsonl", "run.csv"])
def test_known_points_are_judged_by_their_recorded_outputs(tmp_path, source):
    first = design(["stress <= 250", "depth <= 9"], journal=tmp_path / "run.jsonl")
    assert main(["export", str(tmp_path / "run.jsonl"), "-o", str(tmp_path / "run.csv")]) == 0
    result = design(["stress <= 200"], 1, known=tmp_path / source, x0={"width": 10, "depth": 10})
    assert result.fun == first.history.fun[first.history.recorded["stress"] <= 200].min()


def test_known_pairs_have_no_outputs_and_are_left_out():
    with pytest.warns(UserWarning, match="known points that lack 'stress' are left out"):
        assert design(["stress <= 250"], 10, known=[({"width": 1, "depth": 1}, 1)]).fun >= 24


def test_ask_and_tell_numbers_its_constraints():
    optimizer = mpiopt.Optimizer([(0, 5)], constraints=2, max_evals=30)
    while trial := optimizer.ask():
        optimizer.tell(trial, (trial.x[0], trial.x[0] - 4, 1 - trial.x[0]))
    assert optimizer.result().active == ["constraint 2"]


def test_a_noisy_output_is_judged_and_shown_by_its_mean(tmp_path):
    def rough(x):
        trial = mpiopt.current_trial()
        trial.record(load=x[0] + np.random.default_rng(trial.seed).normal(0, 0.1))
        return -x[0]

    journal = tmp_path / "run.jsonl"
    result = mpiopt.minimize(
        rough, [(0, 5)], constraints="load <= 3", noisy=True, max_evals=100, journal=journal
    )
    (summary,) = load_contents(journal).summaries
    assert result.x[0] == pytest.approx(3, abs=0.3)
    assert summary.constraints[0].value == pytest.approx(3 + summary.best[0][1].constraints[0])


def test_with_steps_alone_the_limit_that_governs_binds():
    def bars(p):
        mpiopt.current_trial().record(stress=1000 / p["n"])
        return p["n"]

    result = mpiopt.minimize(
        bars, {"n": Integer(1, 12)}, constraints=["stress <= 300", "stress <= 900", "n <= 9"]
    )
    assert (result.x, result.active) == ({"n": 4}, ["stress <= 300"])


EXCESS = st.sampled_from([-1.0, 0.0, 1.0, np.nan])


@given(
    st.sampled_from([0.0, 1.0, 2.0]), EXCESS, EXCESS, st.sampled_from([{}, {"s": None}, {"s": 1}, {"s": 2}])
)
def test_a_point_is_feasible_just_where_every_constraint_is_known_to_hold(x, function, returned, recorded):
    limits = Limits(Space([(0, 2)]), ["x[0] <= 1", "s <= 1"], {}, ["g"], returned=1)
    judged = limits.judge([x], Outcome(7.0, (function, returned), recorded=recorded))
    assert judged.feasible == (x <= 1 and function <= 0 and returned <= 0 and recorded.get("s") == 1)
    assert np.isfinite(judged.constraints).all()


def test_a_front_keeps_to_its_limits():
    front = mpiopt.minimize_pareto(
        lambda p: (beam(p), -p["width"]), BEAM, constraints="stress <= 250", max_evals=60
    )
    assert all(outputs["stress"] <= 250 for outputs in front.recorded) and len(front.x) > 1


@pytest.mark.slow
def test_limits_may_join_experiments(tmp_path):
    def level(p):
        mpiopt.current_trial().record(top=p["base"] + p["offset"])
        return [p["base"], p["base"] + p["offset"]]

    own = {"variables": {"offset": Real(0, 9)}}
    experiments = [Experiment("cold", [1, 5], **own), Experiment("hot", [1, 3], **own)]
    keys = {"experiments": experiments, "journal": tmp_path / "run.jsonl"}
    for budget, limit, x in [
        (150, "cold.offset <= hot.offset", [1, 3, 3]),
        (300, "cold.top <= 4", [1, 3, 2]),
    ]:
        result = mpiopt.minimize(level, {"base": (0, 9)}, constraints=[limit], max_evals=budget, **keys)
        assert list(result.x.values()) == pytest.approx(x, abs=1e-3) and result.active == [limit]
        assert_journal_agrees(keys["journal"], result)


PROGRAM = """
[variables]
bars = { low = 1, high = 12, integer = true }
size = { choices = [8, 10, 12], ordered = true }
[constants]
allowed = %d
[objective]
command = "sh bars.sh {{bars}} {{size}}"
pattern = 'mass (\\S+)'
record = { stress = 'stress (\\S+)' }
constraints = ["stress <= allowed", "bars * size <= 100"]
"""


@pytest.mark.slow
def test_a_program_under_mpi_through_a_change_of_its_limit(tmp_path, capsys, monkeypatch):
    (tmp_path / "bars.sh").write_text(
        'echo "mass $(($1 * $2 * $2))"; echo "stress $((100000 / ($1 * $2 * $2)))"'
    )
    for allowed, mass in ((250, 400), (200, 500)):
        (tmp_path / "mpiopt.toml").write_text(PROGRAM % allowed)
        done = mpiexec(3, *MPIOPT, "run", "--json", cwd=tmp_path)
        assert done.returncode == 0, done
        assert (json.loads(done.stdout)["fun"], json.loads(done.stdout)["active"]) == (
            mass,
            ["stress <= allowed"],
        )
    monkeypatch.chdir(tmp_path)
    assert main(["status"]) == main(["report", "-o", "page.html"]) == 0
    assert "stress <= allowed: 200 (at most 200), binds" in capsys.readouterr().out
    assert "stress &lt;= allowed" in (tmp_path / "page.html").read_text()
    (tmp_path / "mpiopt.toml").write_text(PROGRAM % 100)
    assert main(["check", "--at", "best"]) == 0
    assert "200 (at most 100), violated" in (out := capsys.readouterr().out) and "Value: 500" in out
