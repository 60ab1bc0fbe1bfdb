"""CalculiX reads 20 characters of a number, and so drops the exponent of a longer density."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from mpiopt import Command, Real, minimize

LENGTH, SIDE, ELEMENTS = 1000.0, 10.0, 20
ROOTS = np.array([1.8751041, 4.6940911])
"""The first roots of cos(x) cosh(x) = -1, which give the bending modes of a cantilever."""


def cantilever():
    """Return the deck of a square cantilever, in millimetres, tonnes and seconds."""
    nodes = [f"{i + 1}, {LENGTH * i / (2 * ELEMENTS)}, 0, 0" for i in range(2 * ELEMENTS + 1)]
    elements = [f"{i + 1}, {2 * i + 1}, {2 * i + 2}, {2 * i + 3}" for i in range(ELEMENTS)]
    cards = [
        *("*NODE", *nodes, "*ELEMENT, TYPE=B32R, ELSET=BEAM", *elements, "*BOUNDARY", "1, 1, 6"),
        *("*MATERIAL, NAME=METAL", "*ELASTIC", "{{E}}, 0.3", "*DENSITY", "{{rho}}"),
        *("*BEAM SECTION, ELSET=BEAM, MATERIAL=METAL, SECTION=RECT", f"{SIDE}, {SIDE}", "0, 0, 1"),
        *("*STEP", "*FREQUENCY", "4", "*END STEP", ""),
    ]
    return "\n".join(cards)


def hertz(mode):
    return rf"O U T P U T[\s\S]*?^ +{mode} +\S+ +\S+ +(\S+) +\S+ *$"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX (Debian's calculix-ccx)")
def test_every_evaluation_has_the_frequencies_of_beam_theory():
    Path("beam.inp").write_text(cantilever())
    # A square section has each frequency twice, so the second is that of the third mode.
    command = Command(
        "ccx beam", templates=["beam.inp"], output="beam.dat", pattern=hertz(1), record={"second": hertz(3)}
    )
    bounds = {"E": (6e4, 2.2e5), "rho": Real(2.5e-9, 9e-9, log=True)}
    history = minimize(command, bounds, method="gsa", max_evals=24, workers=2).history
    modulus, density = history.x.T
    theory = np.outer(np.sqrt(modulus / density * SIDE**2 / 12), (ROOTS / LENGTH) ** 2) / (2 * math.pi)
    assert np.column_stack([history.fun, history.recorded["second"]]) == pytest.approx(theory, rel=0.01)
    assert sum(len(repr(it)) == 20 for it in density.tolist()) >= 6, "too few densities needed shortening"
