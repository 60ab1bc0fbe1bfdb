"""Cases as their users run them. The model is linear, so every answer has a closed form."""

import csv
import os

import numpy as np
import pytest
from pest_cases import LINE, OBSERVATIONS, PARAMETERS, cli, write_case

TIMES, MEASURED, WEIGHTS = np.array([1.0, 2, 3]), np.array([3.1, 4.9, 7.2]), np.array([2.0, 2, 1])
DESIGN = np.column_stack([np.ones(3), TIMES]) * WEIGHTS[:, None]
BEST, (PHI,), *_ = np.linalg.lstsq(DESIGN, MEASURED * WEIGHTS, rcond=None)
COVARIANCE = np.linalg.inv(DESIGN.T @ DESIGN)
PHI_AT_START = np.square(WEIGHTS * (0.5 + TIMES - MEASURED)).sum()


def run(path, *flags):
    return cli("run", path, "--json", *flags).result


def columns(path, skip):
    return {name: rest for name, *rest in map(str.split, path.read_text().splitlines()[skip:])}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_case_is_calibrated_with_absolute_weights_and_resumes_for_free(tmp_path):
    path = write_case(tmp_path, rest="++forecasts(Y4)")
    result = run(path)
    assert (result["status"], result["fun"]) == ("converged", pytest.approx(PHI))
    assert list(result["x"].values()) == pytest.approx(BEST, rel=1e-5)
    assert list(result["stderr"].values()) == pytest.approx(np.sqrt(np.diag(COVARIANCE)), rel=0.01)
    assert result["recorded_stderr"]["y4"] == pytest.approx(np.sqrt([1, 4] @ COVARIANCE @ [1, 4]), rel=0.01)
    assert result["reduced_chi_square"] == pytest.approx(PHI / 1)
    for again in (run(path), cli("status", path, "--json").result):
        assert [again[key] for key in ("x", "fun", "nfev")] == [result[key] for key in ("x", "fun", "nfev")]
    half_width = 1.96 * np.sqrt(COVARIANCE[0, 0])
    ends = run(path, "--intervals")["intervals"]["a"]
    assert ends == pytest.approx([BEST[0] - half_width, BEST[0] + half_width], abs=0.03 * half_width)


def test_a_list_of_points_gives_each_observation_by_its_name(tmp_path):
    (tmp_path / "points.csv").write_text("real_name,B,A\nbase,2,1\n")
    done = cli("evaluate", write_case(tmp_path), tmp_path / "points.csv", "-o", tmp_path / "out.csv")
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [float(row[name]) for name in ("y1", "y2", "y3", "y4")] == pytest.approx([3, 5, 7, 9])
    assert "are used, and not 'real_name'" in done.err


@pytest.mark.parametrize("bound", ["1e35", "1e300"])
def test_a_parameter_that_starts_at_zero_between_vast_bounds_is_fitted(tmp_path, bound):
    result = run(write_case(tmp_path, PARAMETERS.replace("0.5 -10 10", f"0 -{bound} {bound}")))
    assert list(result["x"].values()) == pytest.approx(BEST, rel=1e-4)


def test_the_answer_is_written_as_pest_writes_it_and_pests_own_files_are_kept(tmp_path):
    path = write_case(tmp_path, files={"case.par": "from PEST", "case.rei": "from PEST too"})
    for _ in range(2):
        result = run(path)
    kept = {path.name: path.read_text() for path in tmp_path.glob("case.old*")}
    assert kept == {"case.old1.par": "from PEST", "case.old1.rei": "from PEST too"}
    assert {name: float(row[0]) for name, row in columns(tmp_path / "case.par", 1).items()} == result["x"]
    rows = columns(tmp_path / "case.rei", 3)
    measured, modelled, residual, weight = np.array([row[1:] for row in rows.values()], dtype=float).T
    assert (list(rows), residual) == (["y1", "y2", "y3", "y4"], pytest.approx(measured - modelled))
    assert np.square(residual * weight).sum() == pytest.approx(result["fun"])


def test_noptmax_0_runs_once_and_leaves_a_search_alone(tmp_path):
    result = run(write_case(tmp_path, noptmax=0))
    assert (result["nfev"], result["fun"]) == (1, pytest.approx(PHI_AT_START))
    searched = run(write_case(tmp_path))
    assert run(write_case(tmp_path, noptmax=0))["fun"] == pytest.approx(PHI_AT_START)
    assert run(write_case(tmp_path))["nfev"] == searched["nfev"]


@pytest.mark.slow
def test_the_search_is_local_unless_it_has_a_stop_rule(tmp_path):
    """The well at the start has phi = 1 and the other, near a = 1, has 0."""
    wells = r"""awk '{printf "%.12g\n%.12g\n0\n0\n", 5 * ($1 * $1 - 1), ($1 - 1) / 2}' model.in > model.out"""
    parameters = "a none relative -1.2 -3 3 p 1 0 1\nb fixed factor 1 1 1 p 1 0 1"
    path = write_case(tmp_path, parameters, "y1 0 1 g\ny2 0 1 g\ny3 0 0 g\ny4 0 0 g", command=wells)
    assert run(path)["x"]["a"] == pytest.approx(-1, abs=0.02)
    assert run(path, "--max-evals", 70)["x"]["a"] == pytest.approx(1, abs=1e-4)


def test_the_journal_has_the_values_that_were_written(tmp_path):
    log = tmp_path / "seen"
    files = {"model.tpl": "ptf ~\n~a   ~ ~b   ~\n"}
    path = write_case(tmp_path / "case", command=f"cat model.in >> {log} && {LINE}", files=files)
    run(path)
    assert cli("export", path, "-o", tmp_path / "all.csv").code == 0
    journalled = np.genfromtxt(tmp_path / "all.csv", delimiter=",", names=True, encoding="utf-8-sig")
    assert np.loadtxt(log).tolist() == [[row["a"], row["b"]] for row in journalled]


def test_names_need_not_be_identifiers(tmp_path):
    files = {
        "model.tpl": "ptf ~\n~ K.x:1-{a}    ~ ~ 2nd/b        ~\n",
        "model.ins": "pif ~\nl1 !y1!\nl1 !y2!\nl1 !y3!\nl1 !H:4.0_<x>!\n",
    }
    parameters = PARAMETERS.replace("a none", "k.X:1-{a} none").replace("b log", "2ND/B log")
    observations = OBSERVATIONS.replace("y4", "h:4.0_<X>")
    result = run(write_case(tmp_path, parameters, observations, files=files, rest="++forecasts(h:4.0_<x>)"))
    assert result["x"] == pytest.approx({"k.x:1-{a}": BEST[0], "2nd/b": BEST[1]}, rel=1e-5)
    assert result["recorded"] == pytest.approx({"h:4.0_<x>": BEST @ [1, 4]}, rel=1e-5)


def test_a_case_from_windows_runs_in_a_mirror_and_is_never_altered(tmp_path):
    """The model counts its runs in one of its inputs, which would spoil the fit if that were shared."""
    script = "#!/bin/sh\ncd Model\necho 1 >> count\n"
    script += LINE.replace("$1 +", "$1 + c +").replace("awk", "awk -v c=$(($(wc -l < count) - 1))")
    files = {
        "Bin/Run.sh": script,
        "Model/count": "",
        "Model/model.in": "the original",
        "Model/model.out": "0",
    }
    inputs, outputs = r"MODEL.TPL .\model\model.in", r"model.ins MODEL\Model.Out"
    path = write_case(tmp_path, command=r"bin\run.sh", inputs=inputs, outputs=outputs, files=files)
    before = contents(tmp_path)
    assert run(path)["fun"] == pytest.approx(PHI)
    assert before.items() <= contents(tmp_path).items()


def test_a_large_case_gets_a_warning_unless_its_input_is_linked(tmp_path, monkeypatch):
    monkeypatch.setattr("mpiopt.pest.mirror.LARGE", 5000)
    path = write_case(tmp_path, files={"grid": "0" * 5000})
    done = cli("check", path)
    assert ("the largest file is grid" in done.err, "Phi by group: early 33.28, late 13.69." in done.out) == (
        True,
        True,
    )
    (tmp_path / "fit.toml").write_text("pest = 'case.pst'\n[objective]\nlinks = ['grid']\n")
    assert "largest" not in cli("check", tmp_path / "fit.toml").err


def test_a_large_old_result_is_named_when_the_model_overwrites_it(tmp_path, monkeypatch):
    monkeypatch.setattr("mpiopt.pest.mirror.LARGE_REWRITTEN", 5000)
    path = write_case(
        tmp_path, command=f"echo > heads; {LINE}", files={"heads": "0" * 5000, "grid": "0" * 5000}
    )
    err = cli("run", path, "--max-evals", 3).err
    assert ("heads, so each run copies it" in err, "grid" in err) == (True, False)


def test_links_within_a_case_lead_to_the_evaluations_own_files(tmp_path):
    command = LINE.replace("model.in", "latest/input")
    path = write_case(tmp_path, command=command, noptmax=0, files={"model.in": "9 9\n", "run1/log": ""})
    (tmp_path / "latest").symlink_to("run1")
    (tmp_path / "run1" / "input").symlink_to(tmp_path / "model.in")
    assert run(path)["fun"] == pytest.approx(PHI_AT_START)


def test_forecasts_that_are_named_after_the_run_cost_no_run(tmp_path):
    first = run(write_case(tmp_path, rest="++forecasts(y1)"))
    path = write_case(tmp_path, rest="++forecasts(y4)\n++forecasts(y2)")
    errors = {f"y{t}": np.sqrt([1, t] @ COVARIANCE @ [1, t]) for t in (4, 2)}
    for result in (run(path), cli("status", path, "--json").result):
        assert (result["nfev"], result["recorded_stderr"]) == (first["nfev"], pytest.approx(errors, rel=0.01))


def test_new_starting_values_are_not_passed_over_in_silence(tmp_path):
    flags = ("--confirmations", 1, "--max-evals", 3)
    for start, is_new in (("0.5", False), ("0.5", False), ("0.7", True)):
        done = cli("run", write_case(tmp_path, PARAMETERS.replace("0.5", start)), *flags)
        assert ("the start has changed" in done.err) == is_new


def test_a_stale_output_is_never_read(tmp_path):
    done = cli("check", write_case(tmp_path, command="true", files={"model.out": "1\n2\n3\n4\n"}))
    assert (done.code, "did not write model.out" in done.out) == (1, True)


def test_an_input_is_not_copied_for_each_run(tmp_path):
    log = tmp_path / "inodes"
    path = write_case(tmp_path / "case", command=f"ls -i grid >> {log} && {LINE}", files={"grid": "large"})
    run(path)
    (inode,) = set(log.read_text().split()[::2])
    assert int(inode) != os.stat(tmp_path / "case" / "grid").st_ino


def test_an_instruction_that_fails_is_one_failed_evaluation(tmp_path):
    command = f"{LINE}; mkdir {tmp_path}/1 || ! mkdir {tmp_path}/2 || echo diverged > model.out"
    done = cli("run", write_case(tmp_path / "case", command=command), "--json")
    assert (done.result["nfail"], done.result["fun"]) == (1, pytest.approx(PHI))
    assert "model.ins, line 2, fails at model.out, line 1" in done.err


@pytest.mark.parametrize("command", ["model.bat", "cmd /c model.bat", r"bin\MF2005.EXE model.nam", "model"])
def test_a_program_for_windows_is_refused_and_can_be_replaced(tmp_path, command):
    path = write_case(tmp_path, command=command, noptmax=0, files={"model.bat": "@echo off"})
    done = cli("run", path)
    assert (done.code, "--command" in done.err, "case.pst, line 25" in done.err) == (2, True, True)
    assert run(path, "--command", LINE)["fun"] == pytest.approx(PHI_AT_START)


def test_a_problem_file_adds_to_a_case(tmp_path):
    write_case(tmp_path / "case", command="model.exe")
    text = f"pest = 'case/case.pst'\n[objective]\ncommand = '''{LINE}'''\n[search]\nmax_evals = 3\n"
    (tmp_path / "fit.toml").write_text(text)
    assert run(tmp_path / "fit.toml")["nfev"] == 3
    (tmp_path / "fit.toml").write_text(f"{text}[variables]\nc = [0, 1]\n")
    assert "variables cannot go with pest" in cli("run", tmp_path / "fit.toml").err


def test_new_weights_resume_but_a_new_fixed_value_does_not(tmp_path):
    parameters = PARAMETERS.replace("a none", "a fixed")
    first = run(write_case(tmp_path, parameters))
    again = run(write_case(tmp_path, parameters, OBSERVATIONS.replace("7.2 1", "7.2 0")))
    assert (again["x"]["b"], again["nfev"] > first["nfev"]) == (pytest.approx(11.4 / 5, rel=1e-5), True)
    done = cli("run", write_case(tmp_path, parameters.replace("0.5", "0.6")))
    assert (done.code, "fixed" in done.err) == (2, True)
