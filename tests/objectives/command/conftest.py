from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "mon étude").mkdir()
    monkeypatch.chdir(tmp_path / "mon étude")


@pytest.fixture
def script():
    def write(name, body):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(f"#!/bin/sh\n{body}\n")
        Path(name).chmod(0o755)

    return write
