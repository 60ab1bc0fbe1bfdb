"""What is read from the launcher's environment."""

import os

import pytest

from mpiopt.system import launcher

TYPED = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40000"}


@pytest.fixture
def environment(monkeypatch):
    def replace(**variables):
        monkeypatch.setattr(os, "environ", variables)

    return replace


@pytest.mark.parametrize(
    ("variables", "launched", "first"),
    [
        ({}, False, True),
        ({"SLURM_NTASKS": "24", "SLURM_PROCID": "0"}, False, True),
        ({"PMI_SIZE": "1", "PMI_RANK": "0"}, False, True),
        ({"PMI_SIZE": "junk"}, False, True),
        ({"PMI_SIZE": "4", "PMI_RANK": "0"}, True, True),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3"}, True, False),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}, True, False),
        ({"PMIX_RANK": "1"}, True, False),
        # MPICH's mpiexec starts one helper on each node with srun, whose variables the ranks inherit.
        ({"PMI_SIZE": "4", "PMI_RANK": "3", "SLURM_STEP_NUM_TASKS": "1", "SLURM_PROCID": "0"}, True, False),
        # A command typed under `srun -n 4 --pty bash`, and an mpiexec typed there.
        (TYPED, False, True),
        (TYPED | {"PMI_SIZE": "2", "PMI_RANK": "1", "MPI_LOCALNRANKS": "2"}, True, False),
    ],
)
def test_launchers_are_recognised(environment, variables, launched, first):
    environment(**variables)
    assert (launcher.under_launcher(), launcher.is_first_rank()) == (launched, first)
