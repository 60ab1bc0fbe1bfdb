"""The objectives with all that they need of the script's process, packed there and unpacked in a fresh one.

The script itself is never run again, so it needs no `if __name__ == "__main__"`.
"""

import importlib
import io
import pickle
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from mpiopt.job.objective import Objective
from mpiopt.objectives.fresh.state import Pickler, State, Unpicklable, capture, pickled, reinstate
from mpiopt.system.launcher import under_launcher
from mpiopt.system.user_code import is_users_module


class _Module(NamedTuple):
    file: str
    source: bytes
    folders: list[str] | None
    state: State


def pack(objectives: Sequence[Objective]) -> bytes:
    """Return the parcel. This raises whatever pickling the objectives does."""
    homes = {getattr(objective.fun, "__module__", None) for objective in objectives}
    modules, refused = {}, {"mpi4py.MPI": "it would not be part of this launch"} if under_launcher() else {}
    for name, module in list(sys.modules.items()):
        if module is sys.modules["__main__"] or name.partition(".")[0] == "mpiopt":
            continue
        if is_users_module(name) or (name in homes and name not in sys.stdlib_module_names):
            file = Path(getattr(module, "__file__", None) or "")
            if getattr(module.__spec__, "_initializing", False):
                refused[name] = "it starts this run as it is imported"
            elif file.suffix == ".py" and file.is_file():
                folders = list(module.__path__) if hasattr(module, "__path__") else None
                modules[name] = _Module(str(file), file.read_bytes(), folders, capture(module))
    by_name = {
        id(vars(sys.modules[name])[key]): (name, key)
        for name, module in modules.items()
        for key, saved in module.state.items()
        if isinstance(saved, Unpicklable)
    }
    payload = pickled(list(objectives), lambda file: _NamingPickler(file, by_name))
    jax = dict(sys.modules["jax"].config.values) if "jax" in sys.modules else {}
    jax = {name: value for name, value in jax.items() if isinstance(value, bool | int | float | str)}
    return pickle.dumps((sys.argv, np.geterr(), jax, modules, refused, payload))


def unpack(parcel: bytes) -> list[Objective]:
    """Return the objectives, having imported the user's modules that they need."""
    sys.argv[:], errors, jax, modules, refused, payload = pickle.loads(parcel)
    np.seterr(**errors)
    if jax:  # a script's `jax_enable_x64` decides the precision of the model
        config = importlib.import_module("jax").config
        for name, value in jax.items():
            if config.values.get(name, value) != value:
                config.update(name, value)
    sys.meta_path.insert(0, importer := _Importer(modules, refused))
    try:
        return pickle.loads(payload)  # type: ignore[no-any-return]
    finally:
        importer.refused.pop("mpi4py.MPI", None)


def _variable(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


class _NamingPickler(Pickler):
    """Refers by name to the modules' variables that cannot be pickled, such as a solver with its threads."""

    def __init__(self, file: io.BytesIO, by_name: dict[int, tuple[str, str]]) -> None:
        super().__init__(file)
        self._by_name = by_name

    def reducer_override(self, thing: Any) -> Any:
        if id(thing) in self._by_name:
            return _variable, self._by_name[id(thing)]
        return super().reducer_override(thing)


class _Importer:
    """Imports the user's modules from the source in the parcel, whatever has been edited since."""

    def __init__(self, modules: dict[str, _Module], refused: dict[str, str]) -> None:
        self.modules, self.refused = modules, refused
        self.importing = 0
        self.imported: list[ModuleType] = []

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        if name in self.refused:
            raise ImportError(f"{name} cannot be imported again: {self.refused[name]}")
        if module := self.modules.get(name):
            loader = _Loader(name, module.file, self)
            return spec_from_file_location(
                name, module.file, loader=loader, submodule_search_locations=module.folders
            )
        return None


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, importer: _Importer) -> None:
        super().__init__(name, path)
        self._importer = importer

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._importer.modules[fullname].source, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        importer = self._importer
        importer.importing += 1
        try:
            super().exec_module(module)
            importer.imported.append(module)
        finally:
            importer.importing -= 1
        # One module's state may refer to the classes of another, so it waits until none is half imported.
        while importer.imported and not importer.importing:
            module = importer.imported.pop(0)
            reinstate(module, importer.modules[module.__name__].state, module.__name__)
