"""The random generators that an objective can reach, and one way to handle every kind."""

import gc
import pickle
import random
import sys
from collections import deque
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from mpiopt.job.objective import Objective
from mpiopt.system.user_code import is_users_file, is_users_module
from mpiopt.system.user_objects import held_by, names_in, through_modules

MAX_OBJECTS = 20_000
MAX_ITEMS = 1000
"""The search for generators looks at so many objects in all, and so many items of one container."""


def state(generator: Any) -> bytes:
    """Return all that decides what a generator gives next."""
    if isinstance(generator, random.Random):
        return pickle.dumps(generator.getstate())
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    if isinstance(generator, np.random.BitGenerator):
        return pickle.dumps(generator.state)
    return bytes(generator.get_state().tolist())


def restore(generator: Any, saved: bytes) -> None:
    """Put a generator back into a state."""
    if isinstance(generator, random.Random):
        generator.setstate(pickle.loads(saved))
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(pickle.loads(saved))
    elif isinstance(generator, np.random.BitGenerator):
        generator.state = pickle.loads(saved)
    else:
        generator.set_state(sys.modules["torch"].ByteTensor(list(saved)))


def reseed(generator: Any, seed: int) -> None:
    """Start a generator anew in place, from a number of 32 bits."""
    if isinstance(generator, random.Random | np.random.RandomState):
        generator.seed(seed)
    elif isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)(seed).state
    else:
        generator.manual_seed(seed)


def probe(generator: Any) -> object:
    """Draw a generator's next number, which tells two states apart far more quickly than `state` does."""
    if isinstance(generator, random.Random | np.random.RandomState):
        return generator.random()
    return generator.random_raw() if isinstance(generator, np.random.BitGenerator) else state(generator)


def find(objective: Objective) -> tuple[list[Any], list[Any]]:
    """Return the libraries' global generators and then the objective's own, and its seed sequences.

    The order is the same in every process. Of the global variables, only those that a function names count.
    """
    generators = [random.random.__self__, np.random.rand.__self__]  # type: ignore[attr-defined]
    kinds: tuple[type, ...] = (random.Random, np.random.RandomState, np.random.BitGenerator)
    if hasattr(torch := sys.modules.get("torch"), "default_generator"):
        generators.append(torch.default_generator)  # type: ignore[union-attr]
    home = getattr(objective.fun, "__module__", None)
    seen, waiting, sequences = set(map(id, generators)), deque[Any]([objective]), []
    while waiting and len(seen) < MAX_OBJECTS:
        if id(thing := waiting.popleft()) in seen:
            continue
        seen.add(id(thing))
        # `isinstance` would run the code of proxies and lazy modules.
        if issubclass(kind := type(thing), kinds):
            generators += [] if issubclass(kind, random.SystemRandom) else [thing]
            waiting += [thing.seed_seq] if issubclass(kind, np.random.BitGenerator) else []
        elif kind is np.random.SeedSequence:
            sequences.append(thing)
        else:
            waiting += filter(gc.is_tracked, _parts(thing, home))
    return generators, sequences


def _parts(thing: Any, home: object) -> list[Any]:
    """Return what an object refers to. `home` is the objective's module, which may be an installed one."""
    kind = type(thing)
    if kind is FunctionType:
        parts = list(held_by(thing).values())
        if thing.__module__ == home or is_users_file(thing.__code__.co_filename):
            parts += _named(thing)
        return parts
    if issubclass(kind, type):
        module = getattr(thing, "__module__", None)
        return [*vars(thing).values(), *thing.__bases__] if module == home or is_users_module(module) else []
    if issubclass(kind, ModuleType):
        names = vars(thing) if is_users_module(vars(thing).get("__name__")) else {}
        return [value for name, value in list(names.items()) if not name.startswith("__")]
    return [*gc.get_referents(thing)[:MAX_ITEMS], kind]


def _named(function: FunctionType) -> list[Any]:
    """Return the globals that a function names, and what it names in the user's modules."""
    names, scope = names_in(function), function.__globals__
    reached = [(name, scope[name]) for name in names if name in scope]
    reached += [(name, sys.modules[name]) for name in names if name != "__main__" and is_users_module(name)]
    return [value for _, value in through_modules(reached, names) if not issubclass(type(value), ModuleType)]
