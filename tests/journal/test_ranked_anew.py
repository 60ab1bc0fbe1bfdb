"""Paid evaluations outlive a change of the statistics, and the summary says what the residuals show."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import mpiopt
from mpiopt import Real
from mpiopt.cli import main
from mpiopt.journal.contents import load_contents

T = np.linspace(0, 4, 20)
Y = 2 * np.exp(-0.7 * T) + 0.02 * np.random.default_rng(2).standard_normal(len(T))
BOX = [(0.5, 5), (0.1, 2)]
CHANGES = {
    "sigma": {"sigma": 0.01 + T / 50},
    "estimate_sigma": {"estimate_sigma": True},
    "loss": {"loss": "cauchy", "sigma": None},
    "prior": {"bounds": [BOX[0], Real(0.1, 2, prior=1.2, prior_sd=0.001)]},
    "values": {"observed": Y / 2},
    "missing rows": {"observed": np.where(T < 1, np.nan, Y)},
    "limits": {"observed": Y.clip(0.5), "censored": -1 * (Y < 0.5)},
}


def decay(x):
    with open("calls.log", "a") as log:
        log.write(".")
    return x[0] * np.exp(-x[1] * T)


def fit(**changes):
    defaults = {"bounds": BOX, "observed": Y, "sigma": 0.02, "max_evals": 40, "journal": "fit.jsonl"}
    return mpiopt.minimize(decay, **defaults | changes)


def calls():
    return len(Path("calls.log").read_text())


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("change", CHANGES)
def test_new_statistics_rank_the_old_evaluations_anew_at_no_cost(change):
    first = fit()
    shutil.copy("fit.jsonl", "first.jsonl")
    again = fit(**CHANGES[change])
    assert calls() == 40 and again.history.x.tolist() == first.history.x.tolist()
    assert load_contents("fit.jsonl").summaries[0].history.fun == pytest.approx(again.history.fun)
    pairs = [(x, decay(x)) for x in first.history.x]
    for known in (pairs, "first.jsonl"):
        told = fit(**CHANGES[change], known=known, journal=None, max_evals=1)
        assert told.fun <= again.fun * (1 + 1e-12)
    fresh = fit(**CHANGES[change], x0=again.x, journal=None, max_evals=1)
    assert again.fun == pytest.approx(fresh.fun) and again.fun == min(again.history.fun)
    assert fit(**CHANGES[change], max_evals=120).fun == pytest.approx(
        fit(**CHANGES[change], journal=None, max_evals=120).fun, rel=1e-4
    )


def test_errors_outlast_a_sigma_that_only_changes_its_size():
    first, doubled, unknown = fit(), fit(sigma=0.04), fit(sigma=None)
    assert doubled.stderr == pytest.approx(2 * first.stderr) and calls() == 40
    assert unknown.stderr == pytest.approx(first.stderr * first.reduced_chi_square**0.5)
    assert load_contents("fit.jsonl").summaries[0].uncertainty.stderr == pytest.approx(unknown.stderr)
    assert "ended before" in fit(sigma=0.01 + T).stderr_message


def test_only_a_change_that_needs_outputs_which_were_not_stored_is_refused():
    fit(observed=np.where(T < 1, np.nan, Y))
    with pytest.raises(ValueError, match="was not kept for 'observed' in row 1"):
        fit()


@pytest.mark.parametrize("later", [0, 10])
def test_a_row_that_was_dropped_can_come_back(later):
    first, fewer = fit(), {"observed": np.where(T < 1, np.nan, Y), "max_evals": 40 + later}
    second = fit(**fewer)
    shutil.copy("fit.jsonl", "second.jsonl")
    with pytest.warns(UserWarning, match="without 10 of the evaluations") if later else nullcontext():
        third = fit()
    assert third.history.fun.tolist() == first.history.fun.tolist()
    assert load_contents("fit.jsonl").summaries[0].history.fun.tolist() == first.history.fun.tolist()
    assert main(["export", "fit.jsonl", "-o", "all.csv"]) == 0
    assert len(Path("all.csv").read_text().splitlines()) == 41
    assert fit().fun == first.fun and fit(**fewer).history.fun.tolist() == second.history.fun.tolist()
    assert calls() == 40 + later
    assert fit(known="second.jsonl", journal=None, x0=[5, 2], max_evals=1).fun == first.fun


def test_a_column_that_comes_back_must_be_compared_with_the_same_one_of_the_model(capfd):
    write_case('columns = ["fine", "rough"]')
    first = json.loads(printed(capfd, "run", "--max-evals", "9", "--json"))
    write_case('columns = ["rough"]')
    printed(capfd, "run", "--max-evals", "9")
    write_case('columns = { fine = "rough", rough = "rough" }')
    assert main(["run", "--max-evals", "9"]) == 2
    write_case('columns = ["fine", "rough"]')
    assert json.loads(printed(capfd, "run", "--max-evals", "9", "--json"))["fun"] == first["fun"]


@pytest.mark.parametrize("jumps", [True, False])
def test_known_points_of_format_2_serve_unless_the_rows_now_pair_in_order(jumps):
    shutil.copytree(Path(__file__).parent / "version2_doses", ".", dirs_exist_ok=True)
    with open("mpiopt.toml", "a") as file:
        file.write('[search]\nknown = "earlier.jsonl"')
    if not jumps:  # the same values at the measured times, with the second dose a moment earlier
        Path("model.py").write_text(Path("model.py").read_text().replace("(0, 2, 5)", "(0, 2 - 1e-12, 5)"))
    command = [sys.executable, "-m", "mpiopt", "run", "--max-evals", "1", "--json"]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)
    if jumps:
        assert ran.returncode == 2 and "earlier.jsonl took only the last" in ran.stderr
    else:
        least = load_contents("earlier.jsonl").summaries[0].history.fun.min()
        assert json.loads(ran.stdout)["fun"] == pytest.approx(least)


def test_a_journal_of_format_2_takes_a_loss_a_prior_and_fewer_rows(capsys):
    shutil.copytree(Path(__file__).parent / "version2_fit", ".", dirs_exist_ok=True)
    text, rows = Path("mpiopt.toml").read_text(), Path("gauge.csv").read_text().splitlines(keepends=True)
    text = text.replace("a = [0, 10]", "a = { low = 0, high = 10, prior = 3.1, prior_sd = 0.01 }")
    Path("mpiopt.toml").write_text(
        text.replace("[objective]", '[objective]\nloss = "huber"') + "sigma = 0.01"
    )
    Path("gauge.csv").write_text("".join(rows[:-30]))
    assert main(["run", "--max-evals", "45", "--json"]) == 0
    result, (stored,) = json.loads(capsys.readouterr().out), load_contents("mpiopt.journal.jsonl").summaries
    sizes = np.abs(stored.residuals)
    huber = np.where(sizes > 1, 2 * sizes - 1, sizes**2).sum()
    assert result["nfev"] == 45 and len(sizes) < 161
    assert result["fun"] == pytest.approx(huber + ((result["x"]["a"] - 3.1) / 0.01) ** 2)


PROBLEM = """\
[variables]
slope = { low = 0, high = 5, prior = 2.1, prior_sd = 0.5, unit = "m/s" }
[objective]
command = "awk -v s={{slope}} -f line.awk"
inputs = ["line.awk"]
[observed]
file = "gauge.csv"
at = "t"
"""


def write_case(more="", slope=2):
    noise = np.random.default_rng(5).standard_normal((30, 2))
    rows = [
        f"{t},{slope * t + a / 20 + 4 * (t == 11):.4f},{slope * t + 3 * b:.4f}"
        for t, (a, b) in enumerate(noise)
    ]
    rows[0] = "0,<0.2,<5"
    Path("gauge.csv").write_text("\n".join(["t,fine,rough", *rows]))
    Path("line.awk").write_text(r'BEGIN { printf "t,fine,rough\n0,0,0\n30,%.15g,%.15g\n", 30 * s, 30 * s }')
    Path("mpiopt.toml").write_text(PROBLEM + more)


def printed(capfd, *words):
    assert main(list(words)) == 0
    return capfd.readouterr().out


def test_the_summary_and_the_report_tell_of_noise_outliers_and_priors(capfd):
    write_case()
    text = printed(capfd, "run", "--confirmations", "1")
    assert "scatter differently" in text and "Set estimate_sigma" in text
    assert re.search(r"'fine' at t 11 \(gauge.csv, line 13\)", text)
    write_case("estimate_sigma = true")
    Path("mpiopt.toml").write_text(
        Path("mpiopt.toml").read_text().replace("inputs", 'loss = "Cauchy"\ninputs')
    )
    result = json.loads(printed(capfd, "run", "--confirmations", "1", "--json"))
    assert result["estimated_sigma"] == pytest.approx({"fine": 0.05, "rough": 3}, rel=0.3)
    assert len(result["outliers"]) == 1 and result["x"]["slope"] == pytest.approx(2, abs=2e-3)
    text = printed(capfd, "run", "--confirmations", "1")
    assert "scatter differently" not in text and "with the loss cauchy and 2 censored values" in text
    assert re.search(r"narrowed the priors' spread: slope to 0\.\d+%", text)
    printed(capfd, "report", "-o", "page.html")
    assert "gauge.csv, line 13" in Path("page.html").read_text()


@pytest.mark.parametrize("counts", [[60, 12], [4] * 50])
def test_sites_that_scatter_differently_are_named_and_get_right_errors(capfd, counts):
    site, rng = np.repeat(np.arange(len(counts)), counts), np.random.default_rng(1)
    t, gain = np.concatenate([np.linspace(1, 2, count) for count in counts]), 1 + 9 * (site % 2)
    sigma = 0.01 * gain**2
    rows = zip(site, t, rng.normal(2 * gain * t, sigma), strict=True)
    Path("gauge.csv").write_text("site,t,level\n" + "".join(f"w{s},{at},{value}\n" for s, at, value in rows))
    Path("line.awk").write_text(
        r'BEGIN { print "site,t,level"; for (i = 0; i < 50; i++) '
        r'printf "w%d,0,0\nw%d,2,%.15g\n", i, i, 2 * s * (1 + 9 * (i % 2)) }'
    )
    Path("mpiopt.toml").write_text(
        PROBLEM.replace('"t"', '["site", "t"]').replace("prior = 2.1, prior_sd = 0.5, ", "")
    )
    text = printed(capfd, "run", "--confirmations", "1")
    assert "The sites scatter differently" in text and "level of w1" in text
    true = np.linalg.norm(gain * t * sigma) / np.square(gain * t).sum()
    found = load_contents("mpiopt.journal.jsonl").summaries[0].uncertainty.stderr[0]
    assert 0.8 < found / true < 1.3


@pytest.mark.parametrize(("sigma", "words"), [(1e-3, "larger than sigma"), (100, "smaller than sigma")])
def test_a_chi_square_that_is_far_off_is_pointed_out(capfd, sigma, words):
    write_case(f"sigma = {sigma}")
    assert words in printed(capfd, "run", "--confirmations", "1")


def test_a_best_folder_that_is_gone_is_said_to_be_and_can_be_made_again(capfd):
    write_case()
    assert "files are in" in printed(capfd, "run", "--max-evals", "20")
    write_case(slope=2.5)
    assert "folder is gone; `mpiopt check --at best`" in printed(capfd, "run", "--max-evals", "20")
    assert [folder.name[:7] for folder in Path("mpiopt.evaluations").iterdir()] == ["earlier"]
    assert re.search(
        r"Evaluated at slope = 2\.[45].*files are in", printed(capfd, "check", "--at", "best"), re.DOTALL
    )


@pytest.mark.parametrize("count", [50, 5000])
def test_check_says_how_much_disk_the_budget_needs(capfd, count):
    Path(f"wide{count}.py").write_text(
        f"import numpy\ndef f(p):\n    return numpy.sin(p['a'] * numpy.arange({count})) + 2"
    )
    objective = f'[objective]\npython = "wide{count}.py:f"\nresiduals = true\n'
    Path("mpiopt.toml").write_text(f"[variables]\na = [0, 1]\n{objective}[search]\nmax_evals = 100")
    size, unit = re.search(
        r"100 evaluations the journal needs about ([\d.]+) (.)B", printed(capfd, "check")
    ).groups()
    printed(capfd, "run")
    used = sum(path.stat().st_size for path in Path().glob("mpiopt.journal*"))
    assert float(size) * {"k": 1e3, "M": 1e6}[unit] == pytest.approx(used, rel=0.2)


def test_a_fit_of_format_3_opens_with_its_statistics_and_resumes(capfd):
    shutil.copytree(Path(__file__).parent / "version3_fit", ".", dirs_exist_ok=True)
    (stored,) = load_contents("mpiopt.journal.jsonl").summaries
    assert list(stored.scatter.outliers) == [20] and (stored.scatter.loss, stored.scatter.censored) == (
        "cauchy",
        1,
    )
    low, high = stored.analysis.intervals["k"].limits
    assert (high - low) / 2 == pytest.approx(1.96 * stored.uncertainty.stderr[1], rel=0.2)
    result = json.loads(printed(capfd, "run", "--json", "--max-evals", str(len(stored.history))))
    assert result["fun"] == pytest.approx(stored.history.fun.min()) and result["outliers"] == [20]
    assert list(result["stderr"].values()) == pytest.approx(stored.uncertainty.stderr, rel=0.01)
