"""Grishagin, Israfilov and Sergeyev (2018): the reduction schemes side by side."""

import math
from collections.abc import Sequence

from mpiopt.bench.experiment import Experiment
from mpiopt.bench.scores import solved_within
from mpiopt.bench.table import table
from published.measuring import Measurer

METHODS = {
    "GSA-A": "gsa-a",
    "GSA-C": "gsa-c",
    "GGSA": "gsa",
    "PM-A": "pm-a",
    "PM-C": "pm-c",
    "GPM": "pm",
    "DIRECT": "direct",
}
# Problems solved within K trials, for each method.
TABLE_A1 = {
    500: (6, 1, 1, 1, 1, 1, 1),
    1000: (22, 1, 20, 21, 1, 15, 1),
    2000: (45, 4, 34, 46, 5, 29, 1),
    5000: (82, 48, 53, 79, 47, 57, 1),
    10000: (96, 78, 71, 92, 72, 74, 1),
    16000: (100, 87, 79, 100, 86, 83, 1),
    30000: (100, 93, 89, 100, 95, 90, 20),
    50000: (100, 100, 100, 100, 100, 100, 50),
    70000: (100, 100, 100, 100, 100, 100, 71),
    90000: (100, 100, 100, 100, 100, 100, 81),
    120000: (100, 100, 100, 100, 100, 100, 100),
}
TABLE_A2 = {
    10: (1, 1, 8, 1, 1, 18, 3),
    20: (35, 32, 53, 30, 26, 52, 6),
    30: (82, 71, 80, 68, 59, 71, 9),
    40: (96, 94, 91, 92, 86, 84, 13),
    50: (100, 99, 97, 100, 96, 92, 16),
    80: (100, 100, 100, 100, 100, 100, 24),
    150: (100, 100, 100, 100, 100, 100, 35),
    250: (100, 100, 100, 100, 100, 100, 47),
    500: (100, 100, 100, 100, 100, 100, 80),
    800: (100, 100, 100, 100, 100, 100, 100),
}
BASIN = 0.12


def _options(method: str, dimension: int) -> dict[str, object]:
    if method.endswith("-c"):
        return {"r": 8, "eps": 0.01 if dimension == 2 else 0.1}
    if method.endswith("-a"):
        return {"r": 8, "eps": 0, "inner_eps": 0.001}
    return {} if method == "direct" else {"r": 8, "eps": 0}


def _solved(
    measurer: Measurer,
    dimension: int,
    published: dict[int, Sequence[int]],
    others: Sequence[float],
) -> str:
    """Tabulate the published percentage solved, then that for entering the basin and for other distances."""
    name, basin = f"gkls-{dimension}-0.9-{BASIN}", round(BASIN / (2 * math.sqrt(dimension)), 4)
    columns = []
    for index, method in enumerate(METHODS.values()):
        options, cap = _options(method, dimension), max(published)
        readings = [
            measurer.alone(Experiment(name, method, options, cap=cap, delta=delta), range(1, 101))
            for delta in (basin, *others)
        ]
        columns.append(
            [
                " / ".join(map(str, [row[index], *(solved_within(runs, k) for runs in readings)]))
                for k, row in published.items()
            ]
        )
    return table(["K", *METHODS], zip(published, *columns, strict=True))


TABLES = {
    "schemes-2": lambda measurer: _solved(measurer, 2, TABLE_A2, [0.01]),
    "schemes-4": lambda measurer: _solved(measurer, 4, TABLE_A1, []),
}
