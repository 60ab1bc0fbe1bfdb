"""The end of a batch job. PBS and LSF are not installed, so scripts stand in for their commands."""

import math
import os
import time

import pytest
from launch import wait_for

from mpiopt.system import batch
from mpiopt.system.interrupts import Interrupts


@pytest.fixture
def job(monkeypatch, tmp_path):
    """Return a function that sets the environment, and what the batch system's commands print."""

    def enter(answer=None, **variables):
        monkeypatch.setattr(os, "environ", {"PATH": str(tmp_path), **variables})
        for name in ("squeue", "qstat", "bjobs") if answer is not None else ():
            (tmp_path / name).write_text(f'#!/bin/sh\necho "$@" >>{tmp_path}/asked\necho "{answer}"')
            (tmp_path / name).chmod(0o755)

    return enter


@pytest.mark.parametrize(("text", "end"), [("1900000000", 1.9e9), ("0", math.inf), ("", math.inf)])
def test_the_end_of_the_job_from_the_environment(job, text, end):
    job(SLURM_JOB_END_TIME=text)
    assert batch.job_end() == end


@pytest.mark.parametrize(
    "answer", [None, "", "no such job", "Resource_List.walltime = soon", "1:30 E", "9 second(s) -"]
)
@pytest.mark.parametrize("variable", ["SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID"])
def test_a_job_has_no_end_where_the_batch_system_does_not_tell(job, variable, answer):
    job(answer, **{variable: "7"})
    assert batch.job_end() == math.inf


@pytest.mark.parametrize(
    ("variable", "answer"),
    [
        ("PBS_JOBID", "Job Id: 7.pbs\n    Resource_List.walltime = 26:00:00\n    stime = {yesterday}"),
        ("PBS_JOBID", "    resources_used.walltime = 00:30:00\n    Resource_List.walltime = 02:30:00"),
        ("PBS_JOBID", "    Resource_List.walltime = 04:00:00\n    Walltime.Remaining = 7200"),
        ("LSB_JOBID", "2:0 L"),
        ("LSB_JOBID", "3600 second(s) 180.0/node7"),
    ],
)
def test_two_hours_are_left(job, variable, answer):
    job(answer.format(yesterday=time.ctime(time.time() - 86400)), **{variable: "7"})
    assert batch.job_end() - time.time() == pytest.approx(7200, abs=30)


@pytest.mark.parametrize(("used", "left"), [("01:00:00", 7200 - batch.PBS_POLL), ("02:59:00", 30)])
def test_the_time_for_which_a_pbs_job_was_suspended_does_not_count(job, used, left):
    start = f"stime = {time.ctime(time.time() - 3 * 3600 + 30)}"
    job(f"Resource_List.walltime = 03:00:00\nresources_used.walltime = {used}\n{start}", PBS_JOBID="7")
    assert batch.job_end() - time.time() == pytest.approx(left, abs=20)


def test_torques_variables_tell_where_qstat_is_missing(job, tmp_path):
    (hosts := tmp_path / "hosts").touch()
    os.utime(hosts, (1.9e9, 1.9e9))
    job(PBS_JOBID="7", PBS_WALLTIME="3600", PBS_NODEFILE=str(hosts))
    assert batch.job_end() == 1.9e9 + 3600


@pytest.mark.parametrize("is_master", [True, False])
@pytest.mark.parametrize("answer", ["7 4000000000", "7 NONE", "7 1000", "error"])
def test_the_batch_system_is_asked_again_before_a_stop(job, tmp_path, answer, is_master):
    job(answer, SLURM_JOB_ID="7")
    with Interrupts() as interrupts:
        interrupts.end_before(time.time(), is_master)
        wait_for((tmp_path / "asked").exists, "squeue")
    assert bool(interrupts.reason) == (answer in ("7 1000", "error"))
