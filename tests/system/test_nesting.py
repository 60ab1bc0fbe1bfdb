"""The environment that simulations and child processes get."""

import os
from pathlib import Path

import pytest

from mpiopt.system.nesting import nested_environment

RANK = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3"}
HOST_LISTS = ["PBS_NODEFILE", "PBS_ENVIRONMENT", "LSB_JOBID", "LSB_MCPU_HOSTS", "PE_HOSTFILE"]


@pytest.fixture
def nested(monkeypatch):
    def within(names=(), **variables):
        monkeypatch.setattr(os, "environ", dict.fromkeys(names, "1") | variables)
        return nested_environment()

    return within


def test_only_what_ties_a_process_to_the_launch_is_lost(nested):
    lost = """PMI_FD PMI_RANK PMIX_RANK PMIX_SERVER_URI41 OMPI_COMM_WORLD_RANK OMPI_MCA_orte_hnp_uri
        OMPI_MCA_ess HYDRA_HOST_FILE SLURM_JOBID SLURM_NODELIST SLURM_STEP_NUM_TASKS SLURM_CPU_BIND_LIST"""
    kept = """PATH OMPI_ALLOW_RUN_AS_ROOT_CONFIRM OMPI_MCA_btl PMIX_MCA_gds PRTE_MCA_plm_ssh_agent OPAL_PREFIX
        OMPI_COMM_WORLD_LOCAL_RANK MPI_LOCALRANKID SLURM_LOCALID SLURM_PROCID SLURM_STEP_GPUS SLURM_JOB_NAME
        SLURM_GPUS_ON_NODE SLURM_TMPDIR SLURM_CPUS_PER_TASK SLURM_JOB_ID CUDA_VISIBLE_DEVICES PBS_JOBID"""
    names = {*lost.split(), *kept.split()}
    assert nested(names).keys() & names == set(kept.split())


def test_a_rank_hides_the_jobs_hosts_but_a_run_that_is_alone_may_use_them(nested):
    assert not nested(HOST_LISTS, **RANK).keys() & HOST_LISTS
    assert nested(HOST_LISTS).keys() >= set(HOST_LISTS)
    assert nested(HOST_LISTS, **RANK, MPIOPT_ONE_NODE="0").keys() >= set(HOST_LISTS)
    assert "SLURM_HOSTFILE" not in nested(SLURM_JOB_ID="7")


def test_a_program_in_a_child_process_gets_what_it_would_get_from_the_rank(nested):
    direct = nested(HOST_LISTS, **RANK, SLURM_JOB_ID="7", SLURMD_NODENAME="n12")
    assert nested(**direct) == direct
    assert set(Path(direct["SLURM_HOSTFILE"]).read_text().split()) == {"n12"}


def test_a_command_that_submits_a_job_is_not_held_to_this_node(nested):
    assert "SLURM_HOSTFILE" in nested(**RANK, SLURM_JOB_ID="7")
    assert "SLURM_HOSTFILE" not in nested_environment("/usr/bin/sbatch --wait case.sh")


def test_the_cores_for_each_worker_are_not_asked_for_each_nested_rank(nested):
    mapping = "PRTE_MCA_rmaps_default_mapping_policy"
    assert nested(**{mapping: "slot:PE=8:oversubscribe"})[mapping] == "slot:oversubscribe"
