"""Barkalov and Strongin: solving a set of problems with uniform convergence."""

from dataclasses import replace

from mpiopt.bench.experiment import Experiment
from mpiopt.bench.scores import mean_trials
from mpiopt.bench.table import table
from published.measuring import TOLERANCE, Figure, Measurer, flags, number, solved

WORKERS = (1, 2, 4, 8, 16, 24)
PUBLISHED = {
    "gkls-2-simple": (408, 415, 405, 402, 415, 400),
    "gkls-2-hard": (806, 807, 823, 881, 854, 887),
    "gkls-3-simple": (2502, 2496, 2430, 2505, 2501, 2416),
    "gkls-3-hard": (3873, 4104, 4081, 4153, 4165, 4270),
    "gkls-4-simple": (28254, 27206, 30121, 28980, 28206, 27868),
    "gkls-4-hard": (60972, 58382, 57285, 55353, 60158, 55939),
    "gkls-5-simple": (87261, 85994, 78064, 84337, 82564, 86252),
    "gkls-5-hard": (162475, 167728, 172522, 173725, 178130, 182821),
    "mixed-simple": (234, 240, 248, 249, 251),
    "mixed-hard": (472, 476, 469, 482, 479),
}
"""Trials for each problem under S2, for each number of workers. S1 is always the first."""
NUMBERS = range(1, 101)
SUBSETS = {"gkls-5-simple": 3, "gkls-5-hard": 3}
MORE_TRIALS = 1.15
"""The most that 24 workers may cost, against one."""


def _experiment(name: str, workers: int = 1) -> Experiment:
    r = 7 if name.startswith(("gkls-2", "mixed")) else 5
    options = {"r": r, "eps": 0}
    return Experiment(name, "gsa", options, workers, cap=10**6, norm="max", synchronous=workers > 1)


def _title(name: str) -> str:
    return name.removeprefix("gkls-").replace("-", "-D " if name.startswith("gkls") else " ")


def serial(measurer: Measurer) -> str:
    """Scheme S1 of Tables 1 and 2, up to four variables."""
    figures = [
        Figure(_title(name), row[0], _experiment(name), checked=True, fitted="r" * name.startswith("gkls-2"))
        for name, row in list(PUBLISHED.items())[:6]
    ]
    return measurer.compare(figures)


def together(measurer: Measurer) -> str:
    """Scheme S2 of Tables 1 to 3, up to four variables."""
    rows = []
    for name in (*list(PUBLISHED)[:6], "mixed-simple", "mixed-hard"):
        alone = mean_trials(_experiment(name), measurer.alone(_experiment(name), NUMBERS))
        cells, count = [f"{alone:.0f} ({PUBLISHED[name][0]})"], len(NUMBERS)
        for workers, published in zip(WORKERS, PUBLISHED[name], strict=False):
            experiment = _experiment(name, workers)
            runs = measurer.together(experiment, NUMBERS)
            mean, count = mean_trials(experiment, runs), min(count, solved(runs))
            if name.startswith("gkls"):
                measurer.check(f"{flags(experiment)} --series", mean, TOLERANCE * published)
            missed = name.startswith("gkls") and mean > TOLERANCE * published
            cells.append(f"{mean:.0f} ({published})" + " **missed**" * missed)
        rows.append([_title(name), *cells, *[""] * (len(WORKERS) + 1 - len(cells)), count])
    return table(["Class", "S1", *(f"S2, p = {p}" for p in WORKERS), "Fewest solved"], rows)


def larger(measurer: Measurer) -> str:
    """The rest of Tables 1 and 2, and the 2-D classes at the r that the paper states."""
    figures = []
    for name in ("gkls-2-simple", "gkls-2-hard"):
        stated = replace(_experiment(name), options={"r": 5, "eps": 0}, cap=100_000)
        figures.append(Figure(f"{_title(name)}, S1, r as stated", PUBLISHED[name][0], stated))
    for name, subset in SUBSETS.items():
        title, (one, *_, many) = _title(name), PUBLISHED[name]
        figures.append(Figure(f"{title}, S1", one, _experiment(name), subset=subset))
        figures.append(
            Figure(f"{title}, S2, p = 24", many, _experiment(name, 24), subset=subset, together=True)
        )
    return measurer.compare(figures)


def many_workers(measurer: Measurer) -> str:
    """What mpiopt's asynchronous master pays for 24 workers, with uneven evaluation times."""
    rows = []
    for name in ("gkls-2-simple", "gkls-2-hard"):
        one, many = (
            measurer.together(replace(_experiment(name), workers=workers, uneven=True), NUMBERS)
            for workers in (1, 24)
        )
        means = [mean_trials(_experiment(name), runs) for runs in (one, many)]
        ratio, sooner = means[1] / means[0], max(run.time for run in one) / max(run.time for run in many)
        verdict = measurer.check(f"{name}, trials of 24 workers against one", ratio, MORE_TRIALS)
        rows.append([_title(name), *map(number, means), f"{ratio:.3f}", verdict, f"{sooner:.1f}"])
    return table(["Class", "One worker", "24 workers", "Ratio", "Limit", "Simulated speed-up"], rows)


TABLES = {
    "series-workers": many_workers,
    "series-s1": serial,
    "series-s2": together,
    "series-rest": larger,
}
