"""Telling the user's own modules from the libraries that they import."""

import functools
import os
import sys
import sysconfig

_MPIOPT = os.path.dirname(os.path.dirname(__file__))


def is_users_file(path: object) -> bool:
    """Tell whether a source file is neither Python's, nor an installed package's, nor mpiopt's."""
    if not isinstance(path, str) or path.startswith((*_libraries(), "<frozen")):
        return False
    return "site-packages" not in path and "dist-packages" not in path


def is_users_module(name: object) -> bool:
    """Tell whether a module is the user's. A notebook's `__main__` is, although it has no file."""
    module = sys.modules.get(name) if isinstance(name, str) else None
    return name == "__main__" or is_users_file(getattr(module, "__dict__", {}).get("__file__"))


@functools.cache
def _libraries() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    return tuple(folder + os.sep for folder in (*folders, _MPIOPT))
