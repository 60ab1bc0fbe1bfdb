"""The tutorial that ends in a SLURM job, to its last step."""

import pytest
from doc_pages import run_page
from launch import ROOT


@pytest.mark.cluster
def test_the_tutorial_from_a_laptop_to_slurm(cluster, tmp_path):
    run_page(ROOT / "docs" / "tutorials" / "program-to-slurm.md", tmp_path, cluster)
