"""The folders here hold each release's frozen files, which are run by the tests and are not tests."""

import sys

import pytest

collect_ignore = ["completeness.py", "make.py"]
collect_ignore_glob = ["*/problems/*", "*/programs/*"]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return tmp_path
