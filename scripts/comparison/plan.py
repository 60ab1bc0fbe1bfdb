"""Which solver runs on how much of which suite, and the results of those runs."""

from result_cache import ResultCache

from comparison.solvers import TITLES, solver
from comparison.suites import FIRST_HIT_CAP, HELD_OUT, SUITES, run

LEADERS = ("auto", "mlsl", "direct")
"""The solvers that run on every first-hit problem. The rest are slow, and get a sample."""
SAMPLE_SIZE = 10
SAMPLE_CAP = 5_000
SAMPLE_SUITES = ("gkls-2-simple", "gkls-2-hard", "gkls-3-simple", "gkls-3-hard")
SHARE_LEADERS = ("auto", "mlsl", "annealing", "lbfgsb", "cma")


def solvers_of(suite: str) -> tuple[str, ...]:
    if SUITES[suite].first_hit and suite not in SAMPLE_SUITES:
        return LEADERS
    return SHARE_LEADERS if suite in HELD_OUT else tuple(TITLES)


def cap_of(name: str, suite: str) -> int:
    if not SUITES[suite].first_hit:
        return FIRST_HIT_CAP
    if name not in LEADERS:
        return SAMPLE_CAP
    # MLSL's own time grows with the square of the count.
    return 30_000 if name == "mlsl" else FIRST_HIT_CAP


def _keys(name: str, suite: str) -> dict[str, str]:
    sampled = SUITES[suite].first_hit and name not in LEADERS
    tasks = list(SUITES[suite].tasks)[: SAMPLE_SIZE if sampled else None]
    return {task: f"{task} cap {cap_of(name, suite)}" for task in tasks}


class Results:
    """Every solver's runs, as far as they have been made."""

    def __init__(self) -> None:
        self._caches = {name: ResultCache(f"peers/{name}") for name in TITLES}

    def measure(self, name: str, suite: str, *, again: bool) -> float:
        """Make the missing runs, or all of them `again`, and return the CPU seconds of all."""
        solve = solver(name, first_hit=SUITES[suite].first_hit)
        tasks, cap = SUITES[suite].tasks, cap_of(name, suite)
        return sum(
            self._caches[name].fill(key, lambda task=task: run(solve, tasks[task](), task, cap), again=again)
            for task, key in _keys(name, suite).items()
        )

    def runs(self, name: str, suite: str) -> list[list[int]]:
        """Return a solver's runs on a suite, or none if any is missing."""
        cache, keys = self._caches[name], _keys(name, suite).values()
        return [cache[key] for key in keys] if all(key in cache for key in keys) else []
