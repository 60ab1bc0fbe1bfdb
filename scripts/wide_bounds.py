"""Measure what boxes cost that are far too wide, and write the table of docs/evidence/scale.md."""

from doc_tables import measure_page
from paired.runner import Version, snapshot

from mpiopt.bench.table import table

BOXES = range(1)
BUDGETS = "10 N", "50 N"
ROWS = {
    "tight-guess": "Tight, with a guess",
    "guess": "Wide, with a guess",
    "log-guess": "12 to 24 decades on a log scale, with a guess",
    "far": "Wide, with a guess that is 100 or 1,000 times off",
    "zero": "Wide, with a guess of 0",
    "tight": "Tight",
    "none": "Wide",
    "some": "Every other range wide",
    "same": "One round bound for all variables",
    "log": "12 to 24 decades on a log scale",
}


def scores():
    version, rows = Version(snapshot(".")), []
    for kind, title in ROWS.items():
        found = [version.scores(f"scale-{of}-{kind}", BOXES, 50) for of in ("fits", "plain")]
        rows.append([title, *(f"{each[budget].mean():.2f}" for each in found for budget in BUDGETS)])
    return table(["Box", *(f"{of}, {budget}" for of in ("Fits", "Plain") for budget in BUDGETS)], rows)


if __name__ == "__main__":
    measure_page("evidence/scale.md", [scores], __doc__)
