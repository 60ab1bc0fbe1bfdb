"""The doctor's judgement of launches on larger hosts than a test can have."""

import os

import pytest

from mpiopt.system.diagnosis import Diagnosis
from mpiopt.system.placement import Placement, placement

FOUR_GPUS = ("0", "1", "2", "3")


@pytest.fixture(autouse=True)
def no_job(monkeypatch):
    monkeypatch.setattr(os, "environ", {})


def launch(cores, nested=1, **fields):
    """Judge two hosts of 32 cores with four ranks each. `cores` gives those of a host's nth rank."""
    places = [Placement(host, frozenset(cores(n)), 32, **fields) for host in "ab" for n in range(4)]
    return Diagnosis(dict(enumerate(places)), nested)


def eight_each(n):
    return range(8 * n, 8 * n + 8)


@pytest.mark.parametrize(
    "sound",
    [
        launch(lambda n: [n]),
        launch(eight_each, threads=8, asked=(8, "SLURM_CPUS_PER_TASK")),
        launch(lambda n: range(32), threads=8, asked=(8, "SLURM_CPUS_PER_TASK")),
        launch(eight_each, nested=8),
    ],
)
def test_a_sound_launch_gets_no_remark(sound):
    assert sound.warnings() + sound.notes() == []


@pytest.mark.parametrize(
    ("faulty", "words"),
    [
        (launch(lambda n: [n], asked=(8, "SLURM_CPUS_PER_TASK")), ["1 core although SLURM_CPUS", "task=8"]),
        (launch(lambda n: [n], nested=8), ["its command starts 8 ranks", "--bind-to none"]),
        (launch(lambda n: [0]), ["4 workers are bound to the same 1 core (0) of the host's 32"]),
        (launch(lambda n: range(32), threads=32), ["32 BLAS threads", "OMP_NUM_THREADS=8"]),
        (launch(eight_each, sees_folder=False), ["folder is missing"]),
    ],
)
def test_a_fault_is_told_once_with_its_remedy(faulty, words):
    (warning,) = faulty.warnings()
    assert all(word in warning for word in [*words, " and 1 more host, "]), warning


def test_the_worst_comes_first():
    first, second = launch(lambda n: [n], threads=8, asked=(8, "OMP_NUM_THREADS")).warnings()
    assert "bound to 1 core" in first
    assert "BLAS" in second


def test_gpus_and_idle_nodes(monkeypatch):
    assert "{{mpiopt.slot}}" in launch(eight_each, gpus=FOUR_GPUS).notes()[0]
    assert "see the same 1 GPU." in launch(eight_each, gpus=("0",)).notes()[0]
    monkeypatch.setattr(os, "environ", {"SLURM_JOB_GPUS": "0", "SLURM_JOB_NUM_NODES": "3"})
    assert "sees no GPU" in launch(eight_each).warnings()[0]
    assert "3 nodes, and the ranks are on 2" in launch(eight_each).notes()[0]


@pytest.mark.parametrize(("text", "gpus"), [("2, 3", ("2", "3")), ("", ()), ("1,-1,2", ("1",))])
def test_visible_gpus(text, gpus):
    os.environ["CUDA_VISIBLE_DEVICES"] = text
    assert placement().gpus == gpus
