"""Scoring one version of the package on a suite, in a process of its own. Finished boxes are kept on disk."""

import hashlib
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np

SCRIPTS = Path(__file__).resolve().parents[1]
FOLDER = Path(os.environ.get("MPIOPT_BENCHMARKS", SCRIPTS.parent / ".benchmarks")) / "paired"
YARDSTICK = Path(os.environ.get("MPIOPT_YARDSTICK", SCRIPTS.parents[1] / "shared" / "yardstick"))


def snapshot(commit):
    """Return a folder with the package of a commit, or of the working tree for ".". Its name is a digest."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    copy = Path(tempfile.mkdtemp(dir=FOLDER))
    if commit == ".":
        shutil.copytree(
            SCRIPTS.parent / "mpiopt", copy / "mpiopt", ignore=shutil.ignore_patterns("__pycache__")
        )
    else:
        archive = subprocess.check_output(["git", "archive", commit, "mpiopt"], cwd=SCRIPTS.parent)
        subprocess.run(["tar", "-x", "-C", copy], input=archive, check=True)
    sources = b"".join(path.read_bytes() for path in sorted(copy.rglob("*.py")))
    folder = FOLDER / hashlib.blake2b(sources, digest_size=6).hexdigest()
    try:
        copy.rename(folder)
    except OSError:  # this version is there already
        shutil.rmtree(copy)
    return folder


@dataclass(frozen=True)
class Version:
    """A snapshot of the package, and the name of a switch in `ablations/` that takes a part out of it."""

    folder: Path
    without: str = ""

    def scores(self, suite, boxes, most=math.inf):
        """Return each column's scores, with an entry for each case in each box."""
        if missing := [box for box in boxes if not self._kept(suite, box, most).exists()]:
            paths = {"PYTHONPATH": f"{self.folder}{os.pathsep}{SCRIPTS}", "OPENBLAS_NUM_THREADS": "1"}
            task = json.dumps([self.without, suite, missing, most])
            command = [sys.executable, "-m", "paired.runner", task]
            subprocess.run(
                command,
                env=os.environ | paths | {"MPIOPT_BENCHMARKS": str(FOLDER.parent)},
                cwd=self.folder,
                check=True,
            )
        rows = [row for box in boxes for row in json.loads(self._kept(suite, box, most).read_text())]
        return {column: np.array([row[column] for row in rows]) for column in rows[0]}

    def _kept(self, suite, box, most):
        return self.folder / f"{suite} {box} {most} {self.without}.json".replace("/", " ")

    def measure(self, suite, boxes, most):
        """Make the runs. This process must have imported the package from `folder`."""
        from paired import suites, yardstick

        assert Path(suites.mpiopt.__file__).is_relative_to(self.folder.resolve())
        warnings.simplefilter("ignore")
        name, _, mode = suite.partition("@")
        with switches()[self.without].off() if self.without else nullcontext():
            for box in boxes:
                if name.startswith("yardstick:"):
                    cases = yardstick.cases(YARDSTICK, name.removeprefix("yardstick:"), box)
                else:
                    cases = suites.SUITES[name](box)
                text = json.dumps([case.scores(mode, most) for case in cases])
                (unfinished := self.folder / str(os.getpid())).write_text(text)
                unfinished.rename(self._kept(suite, box, most))


def switches():
    """Return the `SWITCHES` of every module in `ablations/`, by name."""
    modules = [import_module(f"ablations.{path.stem}") for path in sorted(SCRIPTS.glob("ablations/*.py"))]
    return {name: switch for module in modules for name, switch in getattr(module, "SWITCHES", {}).items()}


def difference(before, after):
    """Return the mean of the paired differences, and its standard error."""
    changes = np.asarray(after) - before
    return changes.mean(), changes.std(ddof=1) / math.sqrt(len(changes))


def overall(scores):
    """Return each run's mean score over its budgets."""
    return np.mean([values for column, values in scores.items() if column != "evaluations / N"], axis=0)


if __name__ == "__main__":
    without, *arguments = json.loads(sys.argv[1])
    Version(Path.cwd(), without).measure(*arguments)
