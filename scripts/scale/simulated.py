"""Many workers on the simulated clock."""

from doc_tables import DOCS
from matplotlib.figure import Figure
from simulated_clock import first_hits, lynx_and_hare, make_master, mean_time, run

from mpiopt import Problem
from mpiopt.bench.table import table
from mpiopt.job.problem import make_series
from mpiopt.problems import problem_class

WORKERS = (1, 7, 23, 95, 255, 1023)
FUNCTIONS = 20
SEEDS = 5


def thousand():
    tasks = make_series([Problem(function, function.bounds) for function in problem_class("gkls-4-hard")])
    rows = []
    for method in ("auto", "gsa"):
        master = make_master(tasks, 1023, lambda trial: 10.0, method, 100 * 1023, charge_master=True)
        run(master)
        rows.append([f"`{method}`", f"{master.nfev:,}", f"{master.utilization:.1%}"])
    return table(["Method", "Evaluations", "1,023 workers busy (simulated)"], rows)


def speedup():
    hard = first_hits("gkls-4-hard")[:FUNCTIONS]
    studies = [
        ("GKLS 4-D hard", "gsa", hard),
        ("GKLS 4-D hard", "auto", hard),
        ("Lynx and hare", "auto", [lynx_and_hare()] * SEEDS),
    ]
    rows = []
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    for axes, (title, method, cases) in zip(figure.subplots(1, 3, sharey=True), studies, strict=True):
        serial = mean_time(cases, method, 1)
        axes.plot(WORKERS, WORKERS, ":", color="grey", label="ideal")
        for scheme, marks in (("asynchronous", "o-"), ("synchronous", "s--")):
            gains = [
                serial / mean_time(cases, method, count, scheme == "synchronous") for count in WORKERS[1:]
            ]
            axes.plot(WORKERS, [1, *gains], marks, label=scheme)
            rows.append([f"{title}, `{method}`, {scheme}", f"{serial:,.0f}", *(f"{it:.1f}" for it in gains)])
        axes.set(title=f"{title}, {method}", xscale="log", yscale="log", xlabel="workers")
        axes.set_xticks(WORKERS, map(str, WORKERS))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("speed-up (simulated clock)")
    figure.axes[0].legend()
    figure.savefig(DOCS / "img" / "speedup.png", dpi=90)
    header = ["Speed-up (simulated)", "Time on 1 worker", *(f"{count:,} workers" for count in WORKERS[1:])]
    return table(header, rows)
