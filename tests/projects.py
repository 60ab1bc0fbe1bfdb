"""A small project in a folder, run as a user would run it: from the command line or from Python."""

import contextlib
import io
import json
import os
import runpy
import sys
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import mpiopt
from mpiopt.cli import main

COUNT = 'open(os.environ["CALLS"], "a").write(".")'
"""A statement for a Python model, and then one for a shell script, that counts a call."""
SH_COUNT = 'printf . >> "$CALLS"'


class Run(NamedTuple):
    """How a run went. `text` is the result's message or the error, with any warnings."""

    code: int
    a: float | None
    nfev: int | None
    calls: int
    text: str


class Project:
    """The variable is `a`, in [0, 10]. The objective is `model.py:loss`, unless a command is given."""

    def __init__(self, folder, calls, way):
        self.folder, self._calls, self._way = folder, calls, way
        self.objective = {"python": "model.py:loss"}
        self.constants = {}

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def edit(self, name, old, new):
        """Change a file, but neither its timestamp nor, if the texts are as long, its length."""
        path = self.folder / name
        before, text = path.stat(), path.read_text()
        assert old in text
        path.write_text(text.replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def run(self, max_evals=12, **flags):
        self._calls.write_text("")
        modules = set(sys.modules)
        with (
            contextlib.chdir(self.folder),
            mock.patch.dict(os.environ, CALLS=str(self._calls)),
            mock.patch.object(sys, "path", [str(self.folder), *sys.path]),
            mock.patch.object(sys, "dont_write_bytecode", True),
        ):
            code, result, text = (self._cli if self._way == "cli" else self._python)(max_evals, flags)
        for name in set(sys.modules) - modules:  # as if each run were a new process
            if str(getattr(sys.modules[name], "__file__", "")).startswith(str(self.folder.parent)):
                del sys.modules[name]
        a = (result.get("x") or {}).get("a")
        return Run(
            code, a, result.get("nfev"), len(self._calls.read_text()), text + result.get("message", "")
        )

    def _cli(self, max_evals, flags):
        tables = {"variables": {"a": [0, 10]}, "constants": self.constants, "objective": self.objective}
        lines = [
            line
            for name, table in (tables | {"search": {"max_evals": max_evals}}).items()
            for line in (f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items()))
        ]
        Path("mpiopt.toml").write_text("\n".join(lines))
        words = [f"--{key.replace('_', '-')}{'' if it is True else f'={it}'}" for key, it in flags.items()]
        with (
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.redirect_stderr(io.StringIO()) as err,
            warnings.catch_warnings(action="always", category=UserWarning),
        ):
            code = main(["run", "--json", *words])
        return code, json.loads(out.getvalue() or "{}"), err.getvalue()

    def _python(self, max_evals, flags):
        keys = dict(self.objective)
        fun = runpy.run_path("model.py")["loss"] if "python" in keys else mpiopt.Command(**keys)
        flags |= {"args": (self.constants,)} if self.constants else {}
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                result = mpiopt.minimize(
                    fun, {"a": (0, 10)}, max_evals=max_evals, journal="mpiopt.journal.jsonl", **flags
                )
            except ValueError as error:
                return 2, {}, str(error)
        code = 75 if result.status is mpiopt.Status.INTERRUPTED else 0
        return (
            code,
            result,
            "".join(f"warning: {it.message}\n" for it in caught if it.category is UserWarning),
        )
