"""What is read from the launcher's and the batch system's environment."""

import math
import os

import pytest

from mpiopt.system import launcher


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
    ],
)
def test_launchers_are_recognised(environment, variables, launched, first):
    environment(**variables)
    assert (launcher.under_launcher(), launcher.is_first_rank()) == (launched, first)


def test_children_lose_the_launch_but_keep_what_simulators_read(environment):
    lost = ["PMI_FD", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE", "SLURM_JOBID", "SLURM_NODELIST"]
    kept = ["PATH", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "SLURM_TMPDIR", "SLURM_CPUS_PER_TASK", "SLURM_JOB_ID"]
    environment(**dict.fromkeys(lost + kept, "1"))
    assert launcher.launcher_variables() == lost


@pytest.mark.parametrize(("text", "end"), [("1900000000", 1.9e9), ("0", math.inf), ("", math.inf)])
def test_the_end_of_the_job_from_the_environment(environment, text, end):
    environment(SLURM_JOB_END_TIME=text)
    assert launcher.job_end() == end


def test_a_job_has_no_end_where_squeue_is_missing(environment, tmp_path):
    environment(SLURM_JOB_ID="7", PATH=str(tmp_path))
    assert launcher.job_end() == math.inf
