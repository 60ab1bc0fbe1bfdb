"""Small PEST cases for tests. The model is y = a + b t at t = 1, 2, 3, 4, computed by awk."""

import contextlib
import io
import json
import warnings
from pathlib import Path
from typing import NamedTuple

from mpiopt.cli import main

LINE = "awk '{for (t = 1; t <= 4; t++) printf \"%.12g\\n\", $1 + $2 * t}' model.in > model.out"
PARAMETERS = "a none relative 0.5 -10 10 p 1 0 1\nb log factor 1.0 0.01 100 p 1 0 1"
OBSERVATIONS = "y1 3.1 2 early\ny2 4.9 2 early\ny3 7.2 1 late\ny4 0 0 late"


def control_file(
    parameters=PARAMETERS, observations=OBSERVATIONS, prior="", *, command=LINE, noptmax=20, **changes
):
    """Return the text of a classic control file, with the right counts."""
    parts = {"mode": "estimation", "groups": "early\nlate", "rest": ""} | changes
    inputs, outputs = parts.get("inputs", "model.tpl model.in"), parts.get("outputs", "model.ins model.out")
    npar = sum(len(line.split()) > 2 for line in parameters.splitlines())
    nprior = sum(not line.startswith("&") for line in prior.splitlines())
    sections = [
        f"pcf\n* control data\nrestart {parts['mode']}\n{npar} {len(observations.splitlines())} 1 {nprior} 2",
        f"{len(inputs.splitlines())} {len(outputs.splitlines())} single point",
        f"10 -3 0.3 0.03 10\n10 10 0.001\n0.1\n{noptmax} 0.005 4 4 0.005 4\n1 1 1",
        "* parameter groups\np relative 0.01 0.0 switch 2.0 parabolic",
        f"* parameter data\n{parameters}\n* observation groups\n{parts['groups']}",
        f"* observation data\n{observations}\n* model command line\n{command}",
        f"* model input/output\n{inputs}\n{outputs}",
        prior and f"* prior information\n{prior}",
        parts["rest"],
    ]
    return "\n".join(filter(None, sections)) + "\n"


def write_case(folder, *arguments, files=None, **changes):
    """Write case.pst with its template and instructions, and return its path. `files` go over these."""
    usual = {
        "case.pst": control_file(*arguments, **changes),
        "model.tpl": "ptf ~\n~a              ~ ~b              ~\n",
        "model.ins": "pif ~\nl1 !y1!\nl1 !y2!\nl1 !y3!\nl1 !y4!\n",
    }
    for name, text in (usual | (files or {})).items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(0o755 if text.startswith("#!") else 0o644)
    return Path(folder, "case.pst")


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def result(self):
        assert self.code == 0, self.err + self.out
        return json.loads(self.out)


def cli(*words):
    """Run a command of mpiopt in this process."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
        warnings.catch_warnings(action="always", category=UserWarning),
    ):
        code = main([str(word) for word in words])
    return Ran(code, out.getvalue(), err.getvalue())
