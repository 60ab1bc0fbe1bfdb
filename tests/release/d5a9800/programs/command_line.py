"""Every command, flag and JSON key, with problem files that have every key."""

import contextlib
import io
import json
import runpy
import sys
from pathlib import Path
from unittest import mock

KEYS = {"x", "fun", "nfev", "nfail", "success", "status", "message", "utilization", "minima", "lower_bound"}


def mpiopt(line, code=0):
    """Do what `python -m mpiopt LINE` does, and return the standard output."""
    argv = ["mpiopt", *line.split()]
    with mock.patch.object(sys, "argv", argv), contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            runpy.run_module("mpiopt", run_name="__main__")
        except SystemExit as ending:
            assert (ending.code or 0) == code, f"{line} ended with {ending.code}"
    return output.getvalue()


assert mpiopt("--version").startswith("mpiopt ") and "run" in mpiopt("--help")
assert Path(mpiopt("include").strip(), "mpiopt.h").is_file()

mpiopt("init start")
with contextlib.chdir("start"):
    assert json.loads(mpiopt("--max-evals 3 --json"))["nfev"] == 3

assert "1.25" in mpiopt("check objectives.py:bowl --bounds=-1:1,-1:1")
mpiopt("run objectives.py:bowl --bounds=-5:5,0:1 --max-evals 6 --max-time 10m --journal bowl.jsonl")
mpiopt("run objectives.py:bowl --bounds=0:5,0:1 --max-evals 8 --journal bowl.jsonl", code=2)
mpiopt("run objectives.py:bowl --bounds=0:5,0:1 --max-evals 8 --journal bowl.jsonl --keep-values")
mpiopt("run objectives.py:bowl --bounds=0:5,0:1 --max-evals 4 --journal bowl.jsonl --fresh --method gsa")
assert Path("bowl.old1.jsonl").is_file()
mpiopt("run objectives.py:nothing --bounds=0:1 --max-evals 2", code=1)
mpiopt("run absent.toml", code=2)

mpiopt("check search.toml")
result = json.loads(mpiopt("run search.toml --json"))
assert result.keys() >= KEYS and (result["nfev"], result["fun"]) == (8, -2)
assert result["x"] == {"a": 1, "rate": 0.01, "stages": 4, "solver": "cg"}
assert json.loads(mpiopt("status kept.jsonl --json"))["nfev"] == 8
mpiopt("export kept.jsonl -o short.csv")
mpiopt("export kept.jsonl --output long.csv")
assert Path("short.csv").read_text() == Path("long.csv").read_text() == mpiopt("export kept.jsonl")

near, far = json.loads(mpiopt("run series.toml --workers 2 --json"))
assert near.keys() >= KEYS and (near["name"], near["fun"], far["name"], far["fun"]) == ("near", 0, "far", 0)
mpiopt("report series.journal.jsonl --problem far --output far.html")
assert "far" in Path("far.html").read_text()
mpiopt("report series.journal.jsonl --problem absent -o absent.html", code=2)

assert json.loads(mpiopt("simulator.toml --json"))["fun"] == 2
assert list(Path("runs").glob("best-*/out.txt"))
assert {len(row) for row in json.loads(mpiopt("run front.toml --json"))["fun"]} == {2}

rows = mpiopt(
    "bench --class univariate --functions 2-3 --methods gsa:r=3 pm --workers 1 2 --max-evals 200 "
    "--delta 0.02 --norm max --until stop --uneven --synchronous --json"
)
assert len(json.loads(rows)) == 4
assert "gsa" in mpiopt("bench --class univariate --functions 2,3 --methods gsa --series --plot curves.svg")
assert "<svg" in Path("curves.svg").read_text()

print("finished")
