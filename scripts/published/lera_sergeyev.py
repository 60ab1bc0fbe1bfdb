"""Lera and Sergeyev (2010): local tuning and local improvement on the curve."""

from dataclasses import replace

from mpiopt.bench.experiment import Experiment, Run
from mpiopt.bench.scores import mean_trials
from mpiopt.bench.table import table
from published.measuring import DIRECT, TOLERANCE, Measurer, number, solved

NUMBERS = range(1, 101)
CAP = 90_000
CAP_2D = 5_000

# For each class: the values of r, then the mean, the most trials and the number unsolved.
AG = {
    1: ((1.1, 1.2), 90.06, 239, 0),
    2: ((1.4, 1.5), 333.14, 938, 0),
    3: ((1.1,), 817.74, 3945, 0),
    4: ((1.1, 1.2), 3541.82, 26964, 0),
    5: ((1.1,), 3950.36, 27682, 0),
    6: ((1.1, 1.2, 1.3), 22315.59, 90000, 1),
}
# For each class: the mean and the number unsolved, for DIRECT and then for its locally biased form.
DIRECTS = {
    1: ((68.14, 0), (70.74, 0)),
    2: ((208.54, 0), (304.28, 0)),
    3: ((238.06, 0), (355.30, 0)),
    4: ((5857.16, 0), (9990.54, 0)),
    5: ((12206.49, 1), (23452.25, 15)),
    6: ((57333.89, 43), (65236.00, 62)),
}


def _experiment(group: int, method: str, cap: int = CAP, **options: object) -> Experiment:
    # The paper's radius is 0.01 sqrt(N), or twice that in 4-D, and the diagonal is 2 sqrt(N).
    return Experiment(f"lera-{group}", method, options, cap=cap, delta=0.005 if group < 5 else 0.01)


def _mean(mean: float, unsolved: int) -> str:
    return number(mean) + f" ({unsolved})" * bool(unsolved)


def basic_method(measurer: Measurer) -> str:
    """Table 2, column AG. As in the paper's appendix, an unsolved function is run again with a larger r."""
    rows = []
    for group, (ladder, published, most, unsolved) in AG.items():
        runs: dict[int, Run] = {}
        left, used = list(NUMBERS), []
        for r in ladder:
            experiment = _experiment(group, "ag", CAP_2D if group < 3 else CAP, r=r, eps=0)
            used += [f"{r} ({len(left)})"] * bool(left)
            runs |= {run.number: run for run in measurer.alone(experiment, left)}
            left = [run.number for run in runs.values() if not run.hit]
        mean = mean_trials(experiment, list(runs.values()))
        verdict = measurer.check(f"ag on lera-{group}", mean, TOLERANCE * published)
        means = [_mean(published, unsolved), _mean(mean, len(left)), verdict]
        rows.append([group, *means, most, max(run.trials for run in runs.values()), ", ".join(used)])
    header = [
        "Class",
        "Published",
        "Measured",
        "Limit",
        "Most, published",
        "Most, measured",
        "r (functions run)",
    ]
    return table(header, rows)


def directs(measurer: Measurer) -> str:
    """Table 2, columns Direct and LBDirect."""
    rows = []
    for group, pair in DIRECTS.items():
        cells = []
        for method, published in zip(DIRECT, pair, strict=True):
            experiment = _experiment(group, method)
            runs = measurer.alone(experiment, NUMBERS)
            cells += [_mean(*published), _mean(mean_trials(experiment, runs), len(runs) - solved(runs))]
        rows.append([group, *cells])
    return table(
        [
            "Class",
            "Direct, published",
            "SciPy",
            "LBDirect, published",
            "SciPy, locally biased",
        ],
        rows,
    )


def class_one(measurer: Measurer) -> str:
    """The figures that sections 4.3 to 4.5 quote from their plots."""

    def first_hit(method: str, **options: object) -> Experiment:
        return _experiment(1, method, CAP_2D, **({"eps": 0} | options))

    def own_stop(method: str, **options: object) -> Experiment:
        return replace(first_hit(method, eps=0.001, **options), until="stop")

    improving = {"r": 2.8, "delta": 1e-6}
    entries = [
        (first_hit("ag", r=1.3), "a plot"),
        (first_hit("agi", r=1.3, delta=1e-6), "a plot"),
        (first_hit("agi", **improving), "at most 1054"),
        (first_hit("al", r=2.8, tuning="printed"), "a plot"),
        (first_hit("al", r=2.8, tuning="consistent"), ""),
        (first_hit("ali", **improving, tuning="printed"), "at most 241"),
        (first_hit("ali", **improving, tuning="consistent"), ""),
        (own_stop("ag", r=1.3), "2 end within 500"),
        (own_stop("ali", **improving, tuning="printed"), "84 end within 500, all solved"),
        (own_stop("ali", **improving, tuning="consistent"), ""),
    ]
    rows = []
    for experiment, published in entries:
        runs = measurer.alone(experiment, NUMBERS)
        costs = [run.trials for run in runs]
        measured = [number(mean_trials(experiment, runs)), max(costs), sum(cost <= 500 for cost in costs)]
        rows.append([f"`{experiment.label}`", experiment.until, published, *measured, solved(runs)])
    return table(["`--methods`", "`--until`", "Published", "Mean", "Most", "End within 500", "Solved"], rows)


TABLES = {"tuning-ag": basic_method, "tuning-class-1": class_one, "tuning-direct": directs}
