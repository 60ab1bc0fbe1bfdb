"""Naming a summary's constraints, and finding those that bind at its answer."""

import math

import numpy as np

from mpiopt.job.constraints.limits import Limit, Limits
from mpiopt.results.history import History
from mpiopt.results.result import Evaluated, Summary
from mpiopt.results.standing import Standing, State

ON_LIMIT = 1e-3
"""A constraint binds within this share of its limit, or of its values' usual size if that is less."""
LEAST_SIZE = 1e-2
"""That size counts as at least this share of the limit."""
NEAR_LIMIT = 2e-2
"""It also binds within this share, if it alone is violated at a point that is better than the answer."""


def name_constraints(summary: Summary, limits: Limits) -> None:
    """Fill in a summary's `constraints` and `active`. On a front, one is active if it binds anywhere."""
    if not (limits or any(outcome.constraints for _, outcome in summary.best)):
        return
    history = summary.history
    outcomes = [*(outcome for _, outcome in summary.best), *history._details.values()]
    whole = next((outcome for outcome in outcomes if outcome.has_value and not outcome.partial), None)
    formulas = len(limits.before) + len(limits.after)
    count = (len(limits.functions) + limits.returned) * limits.runs
    # Neither an earlier release's journal nor ask and tell has limits that say how many there are.
    others = len(whole.constraints) - formulas if whole else count if limits else len(outcomes[0].constraints)
    # A function that returns an array has one name for several values.
    names = limits.functions if others == count and limits.runs == 1 else []
    history._limits = [
        *(limit.name for limit in limits.before),
        *[""] * others,
        *(limit.name for limit in limits.after),
    ]
    names = [(names[i : i + 1] or [""])[0] or f"constraint {i + 1}" for i in range(others)]
    table = history._ragged("constraints")
    sizes = [_usual_size(column[np.isfinite(column)]) for column in np.abs(table).T]
    standings = [_standings(summary, best, limits, names, sizes, table) for best in summary.best]
    if not summary.pareto:
        summary.constraints = next(iter(standings), [])
    if summary.feasible:
        binding = (own.name for point in standings for own in point if own.state is State.BINDS)
        summary.active = list(dict.fromkeys(binding))


def _usual_size(values: np.ndarray) -> float:
    """Return the size of a constraint's values away from the answer, where most of the later ones lie."""
    if len(values) < 2:
        return 0.0
    return float(max(np.median(values[: max(10, len(values) // 20)]), np.quantile(values, 0.75)))


def _better(history: History, table: np.ndarray, best: Evaluated) -> set[int]:
    """Return the constraints that are the only fault of some point with a better value."""
    if best[1].objectives or not best[1].feasible or not table.size:
        return set()
    better = table[history.fun > best[1].value if history._maximize else history.fun < best[1].value]
    alone = better[((better > 0).sum(axis=1) == 1) & np.isfinite(better).all(axis=1)]
    return set(np.nonzero(alone > 0)[1].tolist())


def _standings(
    summary: Summary, best: Evaluated, limits: Limits, names: list[str], sizes: list[float], table: np.ndarray
) -> list[Standing]:
    (x, outcome), in_the_way = best, _better(summary.history, table, best)
    # Where all the variables go in steps, an answer seldom lies on the limit that governs it.
    discrete = all(axis.levels or axis.low == axis.high for axis in summary.history._axes)
    values, standings = limits.values(x, outcome.recorded), []
    every: list[Limit | str] = [*limits.before, *names, *limits.after]
    for position, own in enumerate(every):
        excess = outcome.constraints[position] if position < len(outcome.constraints) else math.nan
        if isinstance(own, str):
            name, relation, (value, limit) = own, "<=", (excess, 0.0)
        else:
            name, relation, (value, limit) = own.name, own.relation, own.sides(values)
            # With noise the mean decides, and the recorded outputs are only those of one draw.
            if summary.noisy and math.isfinite(excess):
                value = limit + excess if "<" in relation else limit - excess
        size = sizes[position] if position < len(sizes) else 0.0
        if limit:
            size = min(abs(limit), max(size or math.inf, LEAST_SIZE * abs(limit)))
        if math.isnan(excess):
            state = State.UNKNOWN
        elif excess > 0:
            state = State.VIOLATED
        elif -excess <= size * (NEAR_LIMIT if position in in_the_way else ON_LIMIT):
            state = State.BINDS
        elif position in in_the_way:
            state = State.BINDS if discrete else State.RULES_OUT
        else:
            state = State.HOLDS
        standings.append(Standing(name, value, relation, limit, state))
    formulas = limits.meaning[0]  # as the user has listed them, and then the others
    return sorted(standings, key=lambda own: [*formulas, own.name].index(own.name))
