"""Find what is public in the mpiopt that is imported, and unused by a release's programs."""

import ast
import contextlib
import dataclasses
import inspect
import io
import re
import tomllib
from collections import defaultdict
from pathlib import Path

import corpus


def unused(programs, include):
    """Name each thing that these folders of programs leave out. It writes a file in the working folder."""
    trees = [ast.parse(path.read_text()) for folder in programs for path in folder.glob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    return [*_python(nodes), *_flags(nodes), *_keys(programs, nodes), *_calls(programs[-1], include)]


def _name(node):
    return getattr(node, "attr", None) or getattr(node, "id", None)


def _texts(nodes):
    return {it.value for it in nodes if isinstance(it, ast.Constant) and isinstance(it.value, str)}


def _python(nodes):
    import mpiopt
    from mpiopt.integrations import gest, optuna

    dicts = {
        _name(it.targets[0]): _texts(it.value.keys)
        for it in nodes
        if isinstance(it, ast.Assign) and isinstance(it.value, ast.Dict)
    }
    keywords = defaultdict(set)
    for call in (it for it in nodes if isinstance(it, ast.Call)):
        for word in call.keywords:
            keywords[_name(call.func)] |= {word.arg} if word.arg else dicts.get(_name(word.value), set())

    public = {
        name: getattr(module, name)
        for module in (mpiopt, mpiopt.plot, mpiopt.problems, gest, optuna)
        for name in module.__all__
    }
    optimizer = mpiopt.Optimizer([(0, 1)])
    trial, result = optimizer.ask(), optimizer.result()
    attributes = {"__version__", *result, *mpiopt.Status.__members__, *dir(mpiopt.problems.Univariate())}
    attributes |= {*dir(optimizer), *dir(trial), *dir(result.history)}
    for kind in filter(dataclasses.is_dataclass, public.values()):
        attributes |= {field.name for field in dataclasses.fields(kind)}
    wanted = public.keys() | {name for name in attributes if not name.startswith("_")}
    yield from sorted(wanted - set(map(_name, nodes)))

    del public["Status"]
    generator = gest.MpioptGenerator
    public |= {"tell": optimizer.tell, "suggest": generator.suggest, "ingest": generator.ingest}
    of_a_problem = {"fun", "bounds", "args", "target", "constraints", "jac", "x0", "known"}
    of_a_problem |= {"equalities", "equality_tolerance", "noisy", "residuals", "observed", "sigma"}
    for name, function in public.items():
        parameters = inspect.signature(function).parameters.values()
        wanted = {it.name for it in parameters if it.kind is not it.VAR_KEYWORD} - {"self"}
        if name.startswith("minimize_"):
            wanted |= inspect.signature(mpiopt.minimize).parameters.keys() - of_a_problem
        yield from (f"{name}({argument}=)" for argument in sorted(wanted - keywords[name]))


def _flags(nodes):
    calls = [it for it in nodes if isinstance(it, ast.Call) and _name(it.func) == "mpiopt"]
    used = defaultdict(set, doctor=set())  # test_programs.py starts the doctor, which needs a launcher
    for call in calls:
        command, *words = call.args[0].value.split()
        used[command] |= {word.partition("=")[0] for word in words}
    for command in re.findall(r"^  (\w+)", corpus.cli("--help"), re.MULTILINE):
        if command not in used:
            yield f"mpiopt {command}"
        entries = re.findall(r"^  (-.*?)(?:  |$)", corpus.cli(command, "--help"), re.MULTILINE)
        flags = {word.split()[0] for entry in entries for word in entry.split(", ")} - {"-h", "--help"}
        yield from (f"mpiopt {command} {flag}" for flag in sorted(flags - used[command]))


def _accepted(text):
    """Return the names that mpiopt offers in place of `qqq` in a problem file."""
    Path("unknown.toml").write_text(text)
    with contextlib.redirect_stderr(io.StringIO()) as message, contextlib.suppress(AssertionError):
        corpus.cli("check", "unknown.toml")
    names = re.findall(r"[\w-]+", message.getvalue().rpartition(":")[2])
    assert "'qqq'" in message.getvalue() and len(names) > 1, message.getvalue()
    return set(names)


def _keys(programs, nodes):
    files = [tomllib.loads(path.read_text()) for folder in programs for path in folder.glob("*.toml")]
    variables = [it for file in files for it in file["variables"].values() if isinstance(it, dict)]
    for text, tables in {
        "qqq = 1": files,
        "[search]\nqqq = 1": [file.get("search", {}) for file in files],
        "[objective]\nqqq = 1": [file.get("objective", {}) for file in files],
        "[[series]]\nqqq = 1": [entry for file in files for entry in file.get("series", [])],
        "[variables]\na = { qqq = 1 }": variables,
        '[search]\nmethod = "qqq"': [_texts(nodes)],
    }.items():
        yield from (text.replace("qqq", key) for key in sorted(_accepted(text).difference(*tables)))


def _calls(programs, include):
    in_c = re.findall(r"^MPIOPT_API .*?(mpiopt_[a-z]\w*)\(", (include / "mpiopt.h").read_text(), re.MULTILINE)
    exports = " ".join(re.findall(r"public :: (.*)", (include / "mpiopt.f90").read_text()))
    for worker, names in {"worker.c": in_c, "worker.f90": re.findall(r"\w+", exports)}.items():
        words = re.findall(r"\w+", (programs / worker).read_text())
        yield from (f"{name} in {worker}" for name in sorted(set(names).difference(words)))
