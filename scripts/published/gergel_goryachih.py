"""Gergel and Goryachih (2019): methods with exact and estimated derivatives."""

from statistics import fmean

from mpiopt.bench.experiment import Experiment
from mpiopt.bench.table import table
from published.measuring import TOLERANCE, Figure, Measurer, solved

# fmt: off
PM = (149, 155, 195, 413, 151, 129, 153, 185, 119, 203, 373, 327, 993, 145, 629, 497, 549, 303, 131, 493)
GSA = (127, 135, 224, 379, 126, 112, 115, 188, 125, 157, 405, 271, 472, 108, 471, 557, 470, 243, 117, 81)
AGMD = (27, 27, 98, 27, 23, 39, 25, 88, 26, 25, 41, 37, 89, 30, 47, 75, 65, 21, 21, 32)
AGMND = (16, 13, 50, 15, 14, 22, 13, 47, 12, 12, 29, 23, 59, 15, 41, 49, 44, 10, 12, 24)
LIPSCHITZ = (13870, 4.29, 67, 3, 36, 2.5, 6, 67, 1.7, 11, 3, 2.2, 8.5, 6.5, 6.5, 85, 2520, 4, 4, 1.3)
# fmt: on
MOST_DIFFERENT = 3
"""How many of GSA's 20 counts may differ from the published ones."""


def _univariate(method: str, **options: object) -> Experiment:
    return Experiment("univariate", method, options, delta=0.001, until="stop")


def _nested(name: str, method: str, eps: float, cap: int = 100_000, **options: object) -> Experiment:
    return Experiment(name, method, {"r": 3, "r_boost": 10, "eps": eps} | options, cap=cap, until="stop")


def univariate_counts(measurer: Measurer) -> str:
    """Table 1, problem by problem."""
    numbers = range(1, 21)
    columns = {
        "PM": (PM, [measurer.alone(_univariate("pm", lipschitz=LIPSCHITZ[n - 1]), [n])[0] for n in numbers]),
        "GSA, r = 2": (GSA, measurer.alone(_univariate("gsa", r=2), numbers)),
        "AGMD, r = 3 (fitted)": (AGMD, measurer.alone(_univariate("agmd", r=3), numbers)),
        "AGMND, r = 1.1": (AGMND, measurer.alone(_univariate("agmnd", r=1.1, stencil=2), numbers)),
    }
    cells = []
    for title, (published, runs) in columns.items():
        counts = [run.trials for run in runs]
        same = sum(ours == theirs for ours, theirs in zip(counts, published, strict=True))
        limit = ""
        if published is not AGMND:
            limit = measurer.check(f"Table 1, {title}", fmean(counts), TOLERANCE * fmean(published))
        if published is GSA:
            measurer.check("Table 1, counts of GSA that differ", len(counts) - same, MOST_DIFFERENT)
        pairs = [f"{ours} ({theirs})" for ours, theirs in zip(counts, published, strict=True)]
        cells.append([*pairs, f"{fmean(counts):.2f} ({fmean(published):.2f})", limit, same, solved(runs)])
    labels = [*numbers, "Mean", "Limit", "Identical", "Solved"]
    return table(["Problem", *columns], zip(labels, *cells, strict=True))


def univariate_means(measurer: Measurer) -> str:
    """The means as printed under Table 1, which are not those of its columns."""
    return measurer.compare(
        [
            Figure("AGMD", 26.10, _univariate("agmd", r=1.1), checked=True, fitted="r"),
            Figure("AGMND, two points", 23.95, _univariate("agmnd", r=1.1, stencil=2)),
            Figure("AGMND, three points", 23.95, _univariate("agmnd", r=1.1, stencil=3)),
            Figure("AGMND, three points", 23.95, _univariate("agmnd", r=3, stencil=3)),
        ]
    )


def _table_2(measurer: Measurer, eps: float, *, fitted: bool) -> str:
    def figure(
        title: str, published: float, method: str, limit: float | None = None, **options: int
    ) -> Figure:
        experiment = _nested("grishagin", method, eps, **options)
        checked = fitted and options.get("stencil") != 2
        return Figure(title, published, experiment, checked, limit, "eps" * fitted)

    return measurer.compare(
        [
            figure("GSA", 1974.75, "gsa-c"),
            figure("GSA-D", 924.86, "gsa-d", limit=1245),
            figure("GSA-ND", 754.34, "gsa-nd", limit=1006, stencil=3),
            figure("AGMD", 824.18, "agmd"),
            figure("AGMND", 494.74, "agmnd", stencil=3),
            figure("AGMND, two points", 494.74, "agmnd", stencil=2),
            figure("GSA Peano", 696.69, "gsa"),
        ]
    )


def gkls(measurer: Measurer) -> str:
    """Table 3. The paper names no class, so these are the simple ones."""
    three, four, cap = "gkls-3-simple", "gkls-4-simple", 10**6
    return measurer.compare(
        [
            Figure("AGMD, N = 3", 11011.89, _nested(three, "agmd", 0.005), fitted="eps"),
            Figure("AGMND, N = 3", 10294.68, _nested(three, "agmnd", 0.005, stencil=3), fitted="eps"),
            Figure("AGMD, N = 4", 264175.5, _nested(four, "agmd", 0.005, cap), fitted="eps"),
            Figure("AGMND, N = 4", 203246.69, _nested(four, "agmnd", 0.005, cap, stencil=3), fitted="eps"),
        ]
    )


TABLES = {
    "derivatives-1": univariate_counts,
    "derivatives-1-means": univariate_means,
    "derivatives-2": lambda measurer: _table_2(measurer, 0.005, fitted=True),
    "derivatives-2-stated": lambda measurer: _table_2(measurer, 0.001, fitted=False),
    "derivatives-3": gkls,
}
