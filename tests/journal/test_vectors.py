"""The journal of a fit, and the file of long vectors beside it."""

import functools
import json
import operator
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import mpiopt
from mpiopt.journal.contents import load_contents
from mpiopt.journal.reader import read_journal
from mpiopt.journal.vectors import vectors_path
from mpiopt.results import vectors

BOX = [(0.5, 5), (0.1, 2)]


def decay(x, rows):
    return x[0] * np.exp(-x[1] * np.linspace(0, 4, rows))


def fit(journal, max_evals, rows=200, **changes):
    arguments = {"observed": decay([2, 0.7], rows) + np.cos(np.arange(rows)) / 50, "sigma": 0.1} | changes
    return mpiopt.minimize(decay, BOX, args=rows, journal=journal, max_evals=max_evals, **arguments)


def residuals_in(path):
    record = read_journal(path).current[0]
    record.drop_outputs()
    outputs = [result.outcome.outputs for result in record.results]
    return [
        None if vector is None else record.fit.likelihood.residuals(np.asarray(vector)) for vector in outputs
    ]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.jsonl"


@pytest.mark.parametrize("rows", [9, 200])
def test_a_resumed_fit_makes_the_points_of_an_unbroken_one(path, rows):
    fit(path, 17, rows)
    resumed, whole = fit(path, 40, rows), fit(None, 40, rows)
    assert resumed.history.x.tolist() == whole.history.x.tolist()
    assert fit(path, 40, rows).residuals.tolist() == whole.residuals.tolist()
    assert vectors_path(path).exists() == (rows == 200)


@pytest.mark.parametrize("rows", [9, 200])
@pytest.mark.parametrize("killed", [False, True])
def test_the_journal_alone_gives_the_rows_of_the_best_fit(path, rows, killed):
    result = fit(path, 12, rows)
    if killed:
        path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    found = load_contents(path).summaries[0].fit
    assert found.modelled == pytest.approx(decay(result.x, rows))
    assert found.residual.tolist() == result.residuals.tolist()
    assert set(found.measurements.sigma) == {0.1}


@pytest.mark.parametrize("damage", ["missing", "cut", "zeros"])
def test_lost_vectors_cost_no_value_and_are_never_taken_for_others(path, damage):
    first, side = fit(path, 20), vectors_path(path)
    data = side.read_bytes()
    side.unlink()
    if damage != "missing":
        side.write_bytes(data[: len(data) // 2 + 3].ljust(len(data) * (damage == "zeros"), b"\0"))
    assert load_contents(path).summaries[0].best[0][1].value == first.fun
    with pytest.warns(UserWarning, match="outputs of .* evaluations are not in"):
        second = fit(path, 45)
    assert second.history.fun[:20].tolist() == first.history.fun.tolist()
    found = residuals_in(path)
    assert found[19] is None
    assert found[20] is not None
    for residuals, value in zip(found, second.history.fun, strict=True):
        assert residuals is None or residuals @ residuals == pytest.approx(value)


def test_bytes_that_a_kill_left_behind_do_no_harm(path):
    fit(path, 10)
    with vectors_path(path).open("ab") as file:
        file.write(b"torn")
    values = fit(path, 20).history.fun
    assert [it @ it for it in residuals_in(path)] == pytest.approx(values)


def test_a_killed_fit_loses_no_residuals(path):
    script = f"""
import os, numpy as np, mpiopt
def misfit(x):
    if mpiopt.current_trial().number == 9:
        os.kill(os.getpid(), 9)
    return np.full(500, x[0])
mpiopt.minimize(misfit, [(1, 2)], residuals=True, journal={str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=100, check=False).returncode == -9
    points = load_contents(path).summaries[0].history.x.tolist()
    assert len(points) == 8
    assert [it.tolist() for it in residuals_in(path)] == [x * 500 for x in points]


def test_a_value_is_kept_where_its_residuals_cannot_be_written(path):
    def spoil(_):
        vectors_path(path).mkdir(exist_ok=True)

    arguments = {"residuals": True, "journal": path, "max_evals": 5}
    with pytest.raises(RuntimeError, match=r"cannot write the journal .*\.vectors"):
        mpiopt.minimize(lambda x: spoil(x) or decay(x, 200), BOX, **arguments)
    assert len(read_journal(path).current[0].results) == 1


def test_a_journal_finds_its_vectors_after_a_move_or_a_new_name(path, tmp_path):
    fit(path, 10)
    moved = shutil.copytree(tmp_path, tmp_path / "moved") / path.name
    renamed = path.rename(tmp_path / "renamed.jsonl")
    for journal in (moved, renamed):
        fit(journal, 15)
        assert [len(it) for it in residuals_in(journal)] == [200] * 15


def test_a_journal_that_is_set_aside_takes_its_vectors_along(path):
    values = fit(path, 10).history.fun
    mpiopt.minimize(decay, BOX, args=300, residuals=True, max_evals=3, journal=path, fresh=True)
    assert [it @ it for it in residuals_in(path.with_name("fit.old1.jsonl"))] == pytest.approx(values)
    assert vectors_path(path).stat().st_size == 4 * 300 * 8


def test_a_journal_of_the_same_fit_brings_its_residuals_as_known_points(path):
    first = fit(path, 30)
    again = fit(None, 1, known=path, x0=[5, 0.1])
    assert again.residuals.tolist() == first.residuals.tolist()


def test_a_damaged_vector_in_a_line_is_named(path):
    fit(path, 2, rows=9)
    lines = path.read_text().splitlines()
    lines[2] = json.dumps(json.loads(lines[2]) | {"outputs": [1, None]})
    path.write_text("\n".join(lines) + "\n")
    with pytest.raises(ValueError, match="damaged at line 3"):
        read_journal(path)


def test_large_vectors_without_their_journal_are_pointed_out_and_kept(path, monkeypatch):
    monkeypatch.setattr("mpiopt.journal.file.NOTABLE_BYTES", 1000)
    fit(path, 3)
    fit(path, 4)
    renamed = path.rename(path.with_name("renamed.jsonl"))
    with pytest.warns(UserWarning, match=r"fit.jsonl.vectors holds .* deleted or renamed"):
        fit(path, 2)
    assert [len(it) for it in residuals_in(renamed)] == [200] * 4


def test_the_errors_outlast_a_search_that_is_built_anew_unless_the_box_changes(path):
    errors = fit(path, 50).stderr
    assert np.isfinite(errors).all()
    for budget in (50, 51, 52):
        assert fit(path, budget, x0=[1, 1]).stderr == pytest.approx(errors)
    observed = decay([2, 0.7], 200) + np.cos(np.arange(200)) / 50
    with pytest.warns(UserWarning, match="resuming"):
        wider = mpiopt.minimize(
            decay, [(0, 9), BOX[1]], args=200, journal=path, max_evals=52, observed=observed, sigma=0.1
        )
    assert np.isnan(wider.stderr).all()


@pytest.mark.parametrize(
    ("event", "keys", "value"),
    [
        ("run", ("problems", 0, "equalities"), 0.5),
        ("run", ("problems", 0, "pareto"), True),
        ("run", ("problems", 0, "measurements", "units"), 0.5),
        ("run", ("problems", 0, "measurements", "sigma", 0), 0),
        ("run", ("problems", 0, "fit", "priors"), [["k", [[7, 1, False]], 0, 1, 0, ""]]),
        ("result", ("outputs", 0), -1e308),
        ("result", ("seconds",), -1e308),
        ("result", ("worker",), 10**400),
        ("stop", ("problems", 0, "best", 0, "outputs", 0), -1e308),
    ],
)
def test_what_no_run_can_have_written_is_named_with_its_line(path, event, keys, value):
    fit(path, 4, rows=9)
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    number = [line["event"] for line in lines].index(event)
    functools.reduce(operator.getitem, keys[:-1], lines[number])[keys[-1]] = value
    path.write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    with pytest.raises(ValueError, match=f"damaged at line {number + 1}:"):
        load_contents(path)


@pytest.mark.slow
def test_a_tall_fit_holds_few_copies_of_its_jacobian_and_finds_the_same_answer(monkeypatch):
    design = np.cos(np.outer(np.linspace(0, 3, 20_000), np.arange(10)))
    observed = design.sum(axis=1) + np.sin(np.arange(len(design)) ** 2.0)

    def run():
        return mpiopt.minimize(design.dot, [(-2, 5)] * 10, observed=observed, max_evals=150)

    whole = run()
    monkeypatch.setattr(vectors, "BLOCK", 2**14)
    monkeypatch.setattr(vectors, "MOST_IN_MEMORY", 0)
    tracemalloc.start()
    in_blocks, peak = run(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * design.nbytes  # all the outputs take 15 times that
    assert in_blocks.x == pytest.approx(np.linalg.lstsq(design, observed, rcond=None)[0], abs=1e-6)
    assert in_blocks.stderr == pytest.approx(whole.stderr, rel=1e-4)
