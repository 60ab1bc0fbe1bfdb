"""The MODFLOW 6 case of examples/aquifer, under mpiexec. pyemu is a second reader of what it writes."""

import json
import os
import shutil
import subprocess

import pytest
from launch import MPIOPT, ROOT, mpiexec, require

READ_BY_PYEMU = """
import json, pyemu
case = pyemu.Pst("aquifer.pst")
case.parrep("aquifer.par")
print(json.dumps({"x": case.parameter_data.parval1.to_dict(), "phi": case.phi_components}))
"""


@pytest.mark.modflow
def test_the_aquifer_is_calibrated_and_pyemu_reads_the_answer(tmp_path):
    require("mf6")
    leftovers = shutil.ignore_patterns("*.jsonl*", "*.evaluations", "*.par", "*.rei")
    shutil.copytree(ROOT / "examples" / "aquifer", tmp_path, ignore=leftovers, dirs_exist_ok=True)
    done = mpiexec(4, *MPIOPT, "run", "aquifer.pst", "--json", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("are unused")) == (0, 1), done
    result = json.loads(done.stdout)
    for name, truth in {"k_sand": 12, "k_silt": 1.5, "k_gravel": 40, "recharge": 0.4}.items():
        assert abs(result["x"][name] - truth) < 2 * result["stderr"][name] < 0.2 * truth
    assert 0 < result["recorded_stderr"]["well"] < 0.1

    # pyemu pins NumPy and pandas, so it has an environment of its own.
    python = os.environ.get("PYEMU_PYTHON") or pytest.skip("PYEMU_PYTHON names no Python that has pyemu")
    printed = subprocess.check_output([python, "-c", READ_BY_PYEMU], cwd=tmp_path, text=True)
    read = json.loads(printed.splitlines()[-1])
    assert read["x"] == pytest.approx(result["x"] | {"k_fan": 2 * result["x"]["k_sand"]})
    assert read["phi"] == pytest.approx(result["phi_by_group"] | {"forecast": 0})
