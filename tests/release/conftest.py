"""The folders here hold each release's frozen files, which are run by the tests and are not tests."""

import sys

import pytest

collect_ignore = ["completeness.py", "make.py"]
collect_ignore_glob = ["*/problems/*", "*/programs/*"]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working folder. The models that are imported from it are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    before = set(sys.modules)
    yield tmp_path
    for name in set(sys.modules) - before:
        if str(getattr(sys.modules[name], "__file__", "")).startswith(str(tmp_path)):
            del sys.modules[name]
