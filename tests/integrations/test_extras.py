from launch import PYTHON, Launch

WITHOUT_EXTRAS = """
import importlib, sys
import mpiopt
print(sorted({"matplotlib", "mpi4py", "optuna", "pandas", "scipy"} & set(sys.modules)))
sys.modules.update(dict.fromkeys(["gest_api", "matplotlib", "optuna", "pandas", "PIL"]))

result = mpiopt.minimize(sum, [(0, 1)], method="gsa", max_evals=3, journal="run.jsonl")
for feature in (
    lambda: mpiopt.plot,
    result.history.to_frame,
    lambda: importlib.import_module("mpiopt.integrations.optuna"),
    lambda: importlib.import_module("mpiopt.integrations.gest"),
):
    try:
        feature()
    except ImportError as error:
        print(error)

from mpiopt.cli import main
sys.exit(main(["report", "run.jsonl"]))
"""


def test_a_feature_without_its_extra_says_what_to_install(tmp_path):
    with Launch(*PYTHON, "-c", WITHOUT_EXTRAS, cwd=tmp_path) as job:
        done = job.wait()
    loaded, *errors = done.stdout.splitlines()
    assert loaded == "[]"
    wanted = [("matplotlib", "plot"), ("pandas", "plot"), ("optuna", "optuna"), ("gest-api", "gest")]
    for error, (package, extra) in zip(errors, wanted, strict=True):
        assert f"`pip install {package}`" in error
        assert f".[{extra}]" in error
    assert done.returncode == 1
    assert done.stderr == f"mpiopt: error: {errors[0]}\n"
