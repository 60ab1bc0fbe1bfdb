"""The flags and file keys that this release added."""

import contextlib
import io
import json
import runpy
import sys
from pathlib import Path
from unittest import mock


def mpiopt(line, code=0):
    """Do what `python -m mpiopt LINE` does, and return the standard output."""
    argv = ["mpiopt", *line.split()]
    with mock.patch.object(sys, "argv", argv), contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            runpy.run_module("mpiopt", run_name="__main__")
        except SystemExit as ending:
            assert (ending.code or 0) == code, f"{line} ended with {ending.code}"
    return output.getvalue()


KEYS = {"stderr", "stderr_message", "correlation", "undetermined", "reduced_chi_square", "rivals", "recorded"}

near, far = json.loads(mpiopt("run fits.toml --outage-wait 1m --json"))
assert near.keys() >= KEYS | {"at_bounds", "fun_stderr"}
assert abs(near["x"]["rate"] - 0.5) < 0.02 and abs(far["x"]["rate"] - 0.5) < 0.02
assert len(mpiopt("export fits.journal.jsonl --fit").splitlines()) == 1 + 2 * 4
assert "rate" in mpiopt("check fits.toml --at best --journal fits.journal.jsonl --problem far")

result = json.loads(mpiopt("run keys.toml --json"))
assert result["x"]["a"] + result["x"]["b"] == 1 and result["recorded"]["size"] == "S"
assert len(list(Path("keys.evaluations").glob("*/"))) >= 3

assert json.loads(mpiopt("run choices.toml --json"))["nfev"] == 2

print("finished")
