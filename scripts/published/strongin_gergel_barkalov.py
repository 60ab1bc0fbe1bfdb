"""Strongin, Gergel and Barkalov (2019): the block adaptive scheme. It gives no r, so each is fitted."""

from mpiopt.bench.experiment import Experiment
from published.measuring import Figure, Measurer

SUBSET_6D = 3


def _curve(name: str, r: float, cap: int = 100_000) -> Experiment:
    return Experiment(f"gkls-{name}", "gsa", {"r": r, "eps": 0}, cap=cap)


def _classical(name: str, r: float) -> Experiment:
    return Experiment(f"gkls-{name}", "gsa-c", {"r": r, "eps": 0.01})


def _adaptive(name: str, r: float, cap: int = 100_000, **options: object) -> Experiment:
    return Experiment(f"gkls-{name}", "gsa-a", {"r": r, "eps": 0, "inner_eps": 0.001} | options, cap=cap)


def _checked(title: str, published: float, experiment: Experiment, limit: float | None = None) -> Figure:
    return Figure(title, published, experiment, checked=True, limit=limit, fitted="r")


def two_variables(measurer: Measurer) -> str:
    """Table 1."""
    return measurer.compare(
        [
            _checked("Simple, K_e", 252, _curve("2-simple", 6)),
            _checked("Hard, K_e", 674, _curve("2-hard", 7)),
            _checked("Simple, K_n", 697, _classical("2-simple", 7)),
            _checked("Hard, K_n", 1252, _classical("2-hard", 9)),
            _checked("Simple, K_a", 279, _adaptive("2-simple", 5)),
            _checked("Hard, K_a", 815, _adaptive("2-hard", 9)),
        ]
    )


def four_variables(measurer: Measurer) -> str:
    """Table 2."""
    simple = [
        _checked("Simple, K_a", 21747, _adaptive("4-simple", 3, 200_000)),
        _checked("Simple, K_ba", 15942, _adaptive("4-simple", 3, 200_000, blocks=[2, 2])),
    ]
    hard = [
        _checked("Hard, K_a", 35633, _adaptive("4-hard", 4, 200_000)),
        _checked("Hard, K_ba", 33206, _adaptive("4-hard", 4, 200_000, blocks=[2, 2]), limit=46154),
    ]
    return measurer.compare(simple + hard)


def six_variables(measurer: Measurer) -> str:
    """The two means of the last experiment. Its r is the one of the hard 4-D class."""
    return measurer.compare(
        [
            Figure("Simple, curve", 102987, _curve("6-simple", 4, 300_000), subset=SUBSET_6D),
            Figure(
                "Simple, blocks", 75390, _adaptive("6-simple", 4, 300_000, blocks=[3, 3]), subset=SUBSET_6D
            ),
        ]
    )


TABLES = {"blocks-2": two_variables, "blocks-4": four_variables, "blocks-6": six_variables}
