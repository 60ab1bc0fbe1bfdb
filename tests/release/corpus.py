"""What make.py and the tests share. It must work with every release, so it uses public names only."""

import contextlib
import csv
import io
import json
import pickle
import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np

HERE = Path(__file__).resolve().parent
RELEASES = sorted(path.parent for path in HERE.glob("*/problems"))

RESULT_FIELDS = "x fun success status message nfev nit nfail minima lower_bound utilization name".split()  # noqa: SIM905
LATER_RESULT_FIELDS = [
    "at_bounds",
    "recorded",
    "fun_stderr",
    "residuals",
    "stderr",
    "correlation",
    "undetermined",
]
HISTORY_FIELDS = "names x fun constraints feasible cause message worker start end".split()  # noqa: SIM905


def stored(pattern):
    """Return the files of all releases that match a pattern, of which there must be some."""
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths, f"no release has {pattern}"
    return paths


def label(path):
    """Name a stored file in a test's id."""
    return f"{path.relative_to(HERE).parts[0]}-{path.stem}"


def python(*words):
    """Do in this process what `python WORDS...` does, and return the standard output."""
    words = [str(word) for word in words]
    as_module = words[0] == "-m"
    argv, run = (words[1:], runpy.run_module) if as_module else (words, runpy.run_path)
    with mock.patch.object(sys, "argv", argv), contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            run(argv[0], run_name="__main__")
        except SystemExit as ending:
            assert not ending.code, f"{words} ended with {ending.code}: {output.getvalue()}"
    return output.getvalue()


def cli(*words):
    """Run a command of mpiopt that must succeed, and return its standard output."""
    return python("-m", "mpiopt", *words)


def solving(problem, journal, max_evals, workers=None):
    """Return Python's arguments for solving one of the problems in the working folder."""
    program = (
        [f"{problem}.py"] if Path(f"{problem}.py").exists() else ["-m", "mpiopt", "run", f"{problem}.toml"]
    )
    pool = ["--workers", str(workers)] if workers else []
    return [*program, "--journal", str(journal), "--max-evals", str(max_evals), *pool]


def rows(text):
    """Read an export as a dict of text for each evaluation."""
    return list(csv.DictReader(io.StringIO(text)))


def plain(value):
    """Turn a value into what JSON can hold. NaN becomes text, so that it equals itself."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return "NaN" if value != value else value


def history_facts(history):
    """Return every public attribute of a history, and its frame."""
    facts = {name: getattr(history, name) for name in HISTORY_FIELDS}
    facts |= {
        name: getattr(history, name) for name in ("equalities", "stage", "recorded") if hasattr(history, name)
    }
    return plain(facts | {"length": len(history), "frame": history.to_frame().to_dict("list")})


def result_facts(result):
    """Return every public field of a result."""
    facts = {name: getattr(result, name) for name in RESULT_FIELDS}
    facts |= {name: result[name] for name in LATER_RESULT_FIELDS if name in result}
    facts["status"] = [result.status.name, int(result.status)]
    facts["minima"] = [(minimum.x, minimum.fun) for minimum in result.minima]
    return plain(facts | {"history": history_facts(result.history)})


def assert_includes(found, expected, where="the value"):
    """Compare nested data exactly, except that dicts may have gained keys, and errors are computed anew."""
    if isinstance(expected, dict):
        assert expected.keys() <= found.keys(), f"{where} has lost {expected.keys() - found.keys()}"
        for key, entry in expected.items():
            assert_includes(found[key], entry, f"{where}[{key!r}]")
    elif isinstance(expected, list):
        assert len(found) == len(expected), f"{where} has {len(found)} entries, not {len(expected)}"
        for index, entry in enumerate(expected):
            assert_includes(found[index], entry, f"{where}[{index}]")
    elif isinstance(expected, float) and any(word in where for word in ("stderr", "correlation", "chi")):
        assert abs(found - expected) <= 1e-9 * abs(expected), f"{where} is {found!r}, not {expected!r}"
    else:
        assert found == expected, f"{where} is {found!r}, not {expected!r}"


class _Saver(pickle.Pickler):
    def persistent_id(self, value):
        inside = isinstance(value, Path) and value.is_relative_to(Path.cwd())
        return str(value.relative_to(Path.cwd())) if inside else None


class _Loader(pickle.Unpickler):
    def persistent_load(self, name):
        return Path.cwd() / name


def save(value, path):
    """Pickle a value. Paths in the working folder, which only a `Command` has, are kept relative to it."""
    with path.open("wb") as file:
        _Saver(file, protocol=4).dump(value)


def load(path):
    """Load what `save` wrote, with its paths in the present working folder."""
    with path.open("rb") as file:
        return _Loader(file).load()


def facts_of(path):
    """Return what the release itself read from a stored journal or pickle."""
    return json.loads(path.with_suffix(".json").read_text())


KINDS = ("fit", "residuals", "noisy", "equalities")


def kind(name):
    """Return the function, bounds and arguments of a kind of problem. Each has its minimum near (1, 0.5)."""
    import mpiopt

    times, data = np.arange(5.0), np.array([1.1, 1.4, 2.1, 2.4, 3.05])

    def line(p):
        mpiopt.current_trial().record(end=p["a"] + 5 * p["b"], rising=str(p["b"] > 0))
        return p["a"] + p["b"] * times

    def bowl(p):
        return (p["a"] - 1) ** 2 + (p["b"] - 0.5) ** 2

    bounds = {"a": (-2, 3), "b": mpiopt.Real(-1, 2, step=0.001)}
    equalities = {
        "equalities": ["a + b + c = 2", "a * c = 0.5"],
        "equality_tolerance": 1e-3,
        "constraints": 1,
    }
    return {
        "fit": (lambda p: {"level": line(p)}, bounds, {"observed": {"level": data}, "sigma": 0.1}),
        "residuals": (lambda p: line(p) - data, bounds, {"residuals": True}),
        "noisy": (lambda p: bowl(p) + 0.001 * np.sin(1e6 * p["a"]), bounds, {"noisy": True}),
        "equalities": (lambda p: (bowl(p), p["a"] - 2), dict.fromkeys("abc", (0, 3)), equalities),
    }[name]


def points(method, case):
    """Return the points that a method tries in one of a few cases."""
    import mpiopt
    from mpiopt.problems import GKLS, Univariate

    function = Univariate(3) if case == "1-D" else GKLS(4 if case == "4-D" else 2, 0.9, 0.2, number=7)
    bounds, settings = list(function.bounds), {"method": method, "max_evals": 120 if method == "gsa" else 40}
    if case == "pending":
        optimizer = mpiopt.Optimizer(bounds, **settings)
        out = []
        while not optimizer.done:
            while len(out) < 4 and (trial := optimizer.ask()):
                out.append(trial)
            trial = out.pop(len(out) // 2)
            optimizer.tell(trial, function(trial.x))
        return optimizer.result().history.x
    if case == "constrained":
        settings["constraints"] = [lambda x: x @ x - 0.8, lambda x: x[0] - x[1] - 0.3]
    if case == "mixed":
        named = {"a": mpiopt.Real(0.01, 1, log=True), "n": mpiopt.Integer(-4, 4), "s": mpiopt.Choice([-1, 1])}
        return mpiopt.minimize(lambda p: function([p["s"] * p["a"], p["n"] / 4]), named, **settings).history.x
    return mpiopt.minimize(function, bounds, jac=function.gradient, **settings).history.x
