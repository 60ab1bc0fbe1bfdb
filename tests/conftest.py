import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mpiopt.system.interrupts import Interrupts

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _forget_sigterm():
    """A test that sends SIGTERM to its own process must not end the runs of later tests."""
    yield
    Interrupts.terminated = False


@pytest.fixture(autouse=True)
def _forget_models(tmp_path_factory):
    """Many tests and examples have a model.py, and no test must import another's."""
    before = set(sys.modules)
    folders = str(tmp_path_factory.getbasetemp()), str(Path(__file__).parents[1] / "examples")
    yield
    for name in set(sys.modules) - before:
        if str(getattr(sys.modules[name], "__file__", "")).startswith(folders):
            del sys.modules[name]


def _refuse_skip(report):
    """In CI everything is installed, so a skip would hide a loss. Only the reference data may be absent."""
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if os.environ.get("CI") and skipped and "reference" not in report.longrepr[2]:
        report.outcome, report.longrepr = "failed", f"CI allows no skip. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _refuse_skip((yield))
