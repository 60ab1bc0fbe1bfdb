"""Measure the tables of docs/evidence/pest.md.

python scripts/pest_figures.py [estimation] [regularisation] [reading]

The first two calibrate examples/aquifer with 200 pilot points, and need mf6 and mpiexec on the path. The
reference is SciPy's least_squares on the same finite-difference equations, which are solved here.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from doc_tables import measure_page
from scipy.linalg import solveh_banded
from scipy.optimize import least_squares

from mpiopt.bench.table import table
from mpiopt.pest.instructions import Instructions

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "aquifer"
RANKS = 4

# The example's model, in metres and days.
ROWS, COLUMNS, CELL, THICKNESS = 20, 30, 100.0, 20.0
RECHARGE, STAGE, RIVERBED, WELL, PUMPING = 4e-4, 10.0, 200.0, (7, 11), 600.0

POINTS = (10, 20)
NAMES = [f"k{row}_{column}" for row, column in np.ndindex(POINTS)]
START, LOW, HIGH = 10.0, 0.01, 10_000.0
WELLS = [(row, column) for row in range(1, ROWS, 3) for column in range(1, COLUMNS - 1, 3)]
NOISE = 0.02
PREFERRED_WEIGHT, SMOOTH_WEIGHT = 1.0, 4.0
PHIMLIM, PHIMACCEPT = 70.0, 73.5

INTERPOLATE = """\
# Each line of factors.txt is a cell, with the numbers and shares of its four pilot points.
NR == FNR { k[NR] = log($1); next }
{ printf "%.12g\\n", exp($2 * k[$1] + $4 * k[$3] + $6 * k[$5] + $8 * k[$7]) }
"""


def shares():
    """Return the matrix that interpolates bilinearly from the pilot points to the cells."""
    along = [
        np.maximum(0, 1 - np.abs(np.linspace(0, points - 1, cells)[:, None] - np.arange(points)))
        for cells, points in zip((ROWS, COLUMNS), POINTS, strict=True)
    ]
    return np.kron(*along)


SHARES = shares()


def heads(log_k):
    """Return the heads at the wells, given log10 of the conductivity at the pilot points."""
    transmissivity = THICKNESS * 10 ** (SHARES @ log_k).reshape(ROWS, COLUMNS)
    east, south = np.zeros((2, ROWS, COLUMNS))
    east[:, :-1] = 2 / (1 / transmissivity[:, :-1] + 1 / transmissivity[:, 1:])
    south[:-1] = 2 / (1 / transmissivity[:-1] + 1 / transmissivity[1:])
    diagonal = east + south + np.roll(east, 1, axis=1) + np.roll(south, 1, axis=0)
    diagonal[:, -1] += RIVERBED
    inflow = np.full((ROWS, COLUMNS), RECHARGE * CELL**2)
    inflow[:, -1] += RIVERBED * STAGE
    inflow[WELL] -= PUMPING
    bands = np.zeros((COLUMNS + 1, ROWS * COLUMNS))
    bands[0], bands[1], bands[COLUMNS] = diagonal.ravel(), -east.ravel(), -south.ravel()
    solved = solveh_banded(bands, inflow.ravel(), lower=True).reshape(ROWS, COLUMNS)
    return solved[tuple(np.transpose(WELLS))]


def measurements():
    """Return noisy heads of a smooth random field."""
    random, places = np.random.default_rng(0), np.array(list(np.ndindex(POINTS)))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    field = 1.2 + 0.4 * np.linalg.cholesky(np.exp(-distances / 5)) @ random.normal(size=len(NAMES))
    return np.round(heads(field) + random.normal(0, NOISE, len(WELLS)), 4)


def equations():
    """Return the prior information: each point is near the start, and near its neighbours."""
    index = np.arange(len(NAMES)).reshape(POINTS)
    pairs = [*zip(index[:, :-1].flat, index[:, 1:].flat, strict=True)]
    pairs += zip(index[:-1].flat, index[1:].flat, strict=True)
    preferred = [({point: 1.0}, np.log10(START), PREFERRED_WEIGHT, "regul_value") for point in index.flat]
    return preferred + [({one: 1.0, other: -1.0}, 0.0, SMOOTH_WEIGHT, "regul_smooth") for one, other in pairs]


def control_file(mode):
    articles = []
    for number, (factors, value, weight, group) in enumerate(equations()):
        terms = " - ".join(f"1.0 * log({NAMES[point]})" for point in factors)
        articles.append(f"pi{number} {terms} = {value} {weight} {group}")
    lines = [
        f"pcf\n* control data\nrestart {mode}\n{len(NAMES)} {len(WELLS)} 1 {len(articles)} 3",
        "1 1 double point\n10.0 -3.0 0.3 0.03 10\n10.0 10.0 0.001\n0.1\n50 0.005 4 4 0.005 4\n0 0 0",
        "* parameter groups\nk relative 0.01 0.0 switch 2.0 parabolic\n* parameter data",
        *(f"{name} log factor {START} {LOW} {HIGH} k 1.0 0.0 1" for name in NAMES),
        "* observation groups\nheads\nregul_value\nregul_smooth\n* observation data",
        *(f"h{number} {head} {1 / NOISE} heads" for number, head in enumerate(measurements())),
        "* model command line\nawk -f interpolate.awk points.k factors.txt > k.txt && mf6",
        "* model input/output\npoints.tpl points.k\nheads.ins heads.csv\n* prior information",
        *articles,
        f"* regularisation\n{PHIMLIM} {PHIMACCEPT}\n1.0 1e-10 1e10\n1.3 0.01",
    ]
    return "\n".join(lines)


def write_case(folder, mode):
    shutil.copytree(EXAMPLE / "model", folder, dirs_exist_ok=True)
    nearest = [[(point + 1, cell[point]) for point in np.argsort(-cell)[:4]] for cell in SHARES]
    wells = [f"h{number} HEAD 1 {row + 1} {column + 1}" for number, (row, column) in enumerate(WELLS)]
    recharge = (EXAMPLE / "recharge.tpl").read_text().partition("\n")[2].split("~")
    files = {
        "case.pst": control_file(mode),
        "points.tpl": "\n".join(["ptf ~", *(f"~ {name:<20} ~" for name in NAMES)]),
        "heads.ins": "pif ~\nl2 !dum! " + " ".join(f"!h{number}!" for number in range(len(WELLS))),
        "interpolate.awk": INTERPOLATE,
        "factors.txt": "\n".join(" ".join(f"{point} {share}" for point, share in cell) for cell in nearest),
        "aquifer.obs": "\n".join(["BEGIN CONTINUOUS FILEOUT heads.csv", *wells, "END CONTINUOUS"]),
        "aquifer.rch": f"{recharge[0]}{RECHARGE}{recharge[2]}",
    }
    for name, text in files.items():
        (folder / name).write_text(f"{text}\n")


def calibrate(mode):
    """Run the case, and return the result and the weight factor of its .rei file."""
    with tempfile.TemporaryDirectory() as folder:
        write_case(Path(folder), mode)
        command = ["mpiexec", "-n", str(RANKS), sys.executable, "-m", "mpiopt", "run", "case.pst", "--json"]
        result = json.loads(subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)
        last_weight = float(Path(folder, "case.rei").read_text().split()[-1])
    return result, last_weight / SMOOTH_WEIGHT


def reference(factor):
    """Return SciPy's fit, with the prior information's weights times a factor."""
    measured, prior = measurements(), equations()
    matrix = np.zeros((len(prior), len(NAMES)))
    for row, (factors, *_) in zip(matrix, prior, strict=True):
        row[list(factors)] = list(factors.values())
    values, weights = np.array([(value, factor * weight) for _, value, weight, _ in prior]).T

    def rows(log_k):
        return np.concatenate([(heads(log_k) - measured) / NOISE, weights * (matrix @ log_k - values)])

    return least_squares(rows, np.full(len(NAMES), np.log10(START)), bounds=np.log10([LOW, HIGH]))


def estimation():
    result, fit = calibrate("estimation")[0], reference(1.0)
    runs = fit.nfev + fit.njev * len(NAMES)
    rows = [
        ["mpiopt", f"{result['fun']:.4f}", f"{result['nfev']:,}"],
        ["SciPy", f"{2 * fit.cost:.4f}", f"{runs:,}"],
    ]
    return table(["Solver", "Phi", "Model runs"], rows)


def regularisation():
    result, factor = calibrate("regularisation")
    phi = np.square(reference(factor).fun[: len(WELLS)]).sum()
    header = ["Target", "Measurements' phi", "Weight factor", "Model runs", "SciPy's phi with that factor"]
    row = [f"{PHIMLIM:g} to {PHIMACCEPT:g}", f"{result['fun']:.2f}", f"{factor:.3f}", f"{result['nfev']:,}"]
    return table(header, [[*row, f"{phi:.2f}"]])


def reading():
    values, rows = (np.arange(40_000) / 8).tolist(), []
    lines = [b"well,%14.6fD+00\n" % value for value in values]
    for instructions in ("l1 [NAME]6:23", "l1 (NAME)17:18", "l1 !dum! !NAME!", "~well~ ~,~ !NAME!"):
        with tempfile.TemporaryDirectory() as folder:
            each = (instructions.replace("NAME", f"h{number}") for number in range(len(values)))
            (path := Path(folder, "heads.ins")).write_text("\n".join(["pif ~", *each]))
            reader = Instructions(path)
        began = time.process_time()
        found = reader.read(lines, "heads.csv")
        rows.append([f"`{instructions}`", f"{time.process_time() - began:.2f}"])
        assert found == values
    return table(["Instructions", "CPU seconds"], rows)


if __name__ == "__main__":
    measure_page("evidence/pest.md", [estimation, regularisation, reading], __doc__)
