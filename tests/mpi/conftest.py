"""Tests marked `mpi` run on every rank of `mpiexec -n 5 pytest --with-mpi`. The others start an mpiexec."""

import pytest

from mpiopt.system.launcher import under_launcher


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Leave out the kind that cannot run here. test_on_ranks.py starts the marked ones."""

    def fits(item):
        if item.get_closest_marker("mpi"):
            return config.getoption("--with-mpi") or config.getoption("--only-mpi")
        return not under_launcher()

    config.hook.pytest_deselected(items=[item for item in items if not fits(item)])
    items[:] = filter(fits, items)
    # pytest-mpi takes this folder's name for its marker, and would skip everything here.
    for item in items:
        item.own_markers[:] = [
            it for it in item.own_markers if "--with-mpi" not in it.kwargs.get("reason", "")
        ]


@pytest.fixture
def comm():
    """MPI.COMM_WORLD. MPI starts on first use, so that it stays out of the plain pytest process."""
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def common_path(comm, tmp_path):
    """One scratch folder for all ranks."""
    return comm.bcast(tmp_path)
