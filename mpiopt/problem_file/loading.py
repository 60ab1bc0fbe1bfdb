"""Finding the function that `model.py:loss` or `package.module:loss` names."""

import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from mpiopt.objectives.call import one_line
from mpiopt.objectives.missing_file import misplaced_file
from mpiopt.system.errors import InputError, unknown


def load_function(reference: object, folder: Path) -> Callable[..., Any]:
    """Import a function. A file's path is relative to `folder`."""
    source, _, name = str(reference).strip().rpartition(":")
    if not isinstance(reference, str) or not source or not name:
        raise InputError(f"{reference!r} does not name a function; write it as model.py:loss.")
    path = folder / source.replace("\\", "/")
    if source.endswith(".py") and not path.is_file():
        raise InputError(f"cannot find the file {path}, which {reference!r} names.")
    try:
        target: Any = _import_file(path.resolve()) if source.endswith(".py") else _import_name(source, folder)
    except (Exception, SystemExit) as error:
        ours = (__file__, importlib.__file__, "<frozen")
        stack = traceback.extract_tb(error.__traceback__)
        frames = [frame for frame in stack if not frame.filename.startswith(ours)]
        place = f" at line {frames[0].lineno}" if frames else ""
        hint = misplaced_file(error, os.path.abspath(folder))
        raise InputError(f"importing {source} failed{place}: {one_line(error)}{hint}") from error
    for part in name.split("."):
        if not hasattr(target, part):
            public = [key for key, value in vars(target).items() if callable(value) and key[0] != "_"]
            raise InputError(f"{source}: {unknown('function', part, public[:20])}")
        target = getattr(target, part)
    if not callable(target):
        raise InputError(f"{reference} is a {type(target).__name__}, not a function.")
    return target  # type: ignore[no-any-return]


def _import_name(name: str, folder: Path) -> ModuleType:
    _search_first(folder.resolve())
    return importlib.import_module(name)


def _import_file(path: Path) -> ModuleType:
    # A model called signal.py or random.py must not replace the module of that name.
    for name in (path.stem, f"_model_at_{path}".replace(".", "_")):
        if name not in sys.modules and name not in sys.stdlib_module_names:
            break
        if getattr(sys.modules.get(name), "__file__", None) == str(path):
            return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None  # the name ends in .py
    _search_first(path.parent)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # Compiled afresh: cached bytecode hides an edit made within a second that keeps the file's size.
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _search_first(folder: Path) -> None:
    """Let the model import its neighbours."""
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
