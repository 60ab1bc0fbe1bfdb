"""The tables of docs/evidence/peers.md. The best figure of each row is bold, whoever has it."""

import math
from collections.abc import Iterable, Sequence
from statistics import geometric_mean

from comparison.plan import LEADERS, SAMPLE_CAP, SAMPLE_SIZE, SAMPLE_SUITES, Results, cap_of
from comparison.solvers import TITLES
from comparison.suites import GKLS, HELD_OUT, SUITES, mean_first_hit, target_share
from mpiopt.bench.table import table

MISSING = "not run"


def all_tables(results: Results) -> dict[str, str]:
    return {
        "first-hit": _first_hits(results, GKLS),
        "sample": _sample(results),
        "share": _shares(results),
        "bbob-groups": _parts(results, "bbob", _BBOB_GROUPS),
        "nist-fits": _parts(results, "nist", {task[5:]: [task] for task in SUITES["nist"].tasks}),
        "held-out": _first_hits(results, [name for name in HELD_OUT if SUITES[name].first_hit]),
    }


def _hit_cells(scores: Sequence[tuple[float, int] | None]) -> list[str]:
    best = min((score[0] for score in scores if score), default=math.nan)
    return [
        _bold(f"{score[0]:.0f}", score[0] == best) + (f" ({score[1]})" if score[1] else "")
        if score
        else MISSING
        for score in scores
    ]


def _share_cells(runs_by_solver: Iterable[list[list[int]]]) -> list[str]:
    shares = [target_share(runs) if runs else -1 for runs in runs_by_solver]
    return [_bold(f"{share:.3f}", share == max(shares)) if share >= 0 else MISSING for share in shares]


def _bold(text: str, best: bool) -> str:
    return f"**{text}**" if best else text


def _first_hits(results: Results, suites: Iterable[str]) -> str:
    rows, ratios = [], []
    for suite in suites:
        scores = [
            mean_first_hit(runs, cap_of(name, suite)) if (runs := results.runs(name, suite)) else None
            for name in LEADERS
        ]
        ours, *peers = scores
        ratios.append(ours[0] / min(peers)[0] if all(scores) else math.nan)
        rows.append([SUITES[suite].title, *_hit_cells(scores), _ratio(ratios[-1])])
    rows.append(["Geometric mean", *[""] * len(LEADERS), _ratio(geometric_mean(ratios))])
    return table(["Class", *map(TITLES.get, LEADERS), "auto / best peer"], rows)


def _ratio(ratio: float) -> str:
    return MISSING if math.isnan(ratio) else f"{ratio:.2f}"


def _sample(results: Results) -> str:
    def score(name: str, suite: str) -> tuple[float, int] | None:
        sample = results.runs(name, suite)[:SAMPLE_SIZE]
        capped = [[hit for hit in hits if hit <= SAMPLE_CAP] for hits in sample]
        return mean_first_hit(capped, SAMPLE_CAP) if sample else None

    rows = [
        [GKLS[suite].title, *_hit_cells([score(name, suite) for name in TITLES])] for suite in SAMPLE_SUITES
    ]
    return table(["Class", *TITLES.values()], rows)


def _shares(results: Results) -> str:
    rows = [
        [SUITES[suite].title, *_share_cells(results.runs(name, suite) for name in TITLES)]
        for suite in ("bbob", "nist", "held-bbob")
    ]
    return table(["Suite", *TITLES.values()], rows)


def _parts(results: Results, suite: str, parts: dict[str, list[str]]) -> str:
    by_task = [dict(zip(SUITES[suite].tasks, results.runs(name, suite), strict=False)) for name in TITLES]
    rows = [
        [title, *_share_cells([runs[task] for task in tasks if runs] for runs in by_task)]
        for title, tasks in parts.items()
    ]
    return table(["Problems", *TITLES.values()], rows)


def _bbob_tasks(numbers: range = range(1, 25), dimensions: Sequence[int] = (2, 3, 5, 10)) -> list[str]:
    starts = tuple(f"bbob/f{number}/{dimension}/" for number in numbers for dimension in dimensions)
    return [task for task in SUITES["bbob"].tasks if task.startswith(starts)]


_BBOB_GROUPS = {
    "f1-5, separable": _bbob_tasks(range(1, 6)),
    "f6-9, well conditioned": _bbob_tasks(range(6, 10)),
    "f10-14, ill conditioned": _bbob_tasks(range(10, 15)),
    "f15-19, multimodal with a trend": _bbob_tasks(range(15, 20)),
    "f20-24, multimodal with little trend": _bbob_tasks(range(20, 25)),
    **{f"{n} variables": _bbob_tasks(dimensions=[n]) for n in (2, 3, 5, 10)},
}
