"""Choosing the chart and the search that suit a problem."""

import math
from typing import TYPE_CHECKING

from mpiopt.box.space import Space
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.search.methods import create_search
from mpiopt.search.protocol import Domain, Search
from mpiopt.system.errors import InputError

if TYPE_CHECKING:
    from mpiopt.solver.linear.chart import Chart

NOTICEABLE = 1e-11
"""A search is not told of rounding that moves a point by less than this share of a side."""


def make_chart(task: Task, settings: Settings) -> "Space | Chart":
    """Return the map from a search's cube to the points that may be evaluated."""
    if (linear := task.objective.equalities.linear) is None:
        return task.space
    from mpiopt.solver.linear.chart import Chart, SpreadChart  # They load SciPy.

    try:
        return (Chart if _knows_polytopes(task, settings) else SpreadChart)(linear, task.space)
    except InputError as error:
        raise InputError(f"{task.subject}{error}") from None


def _knows_polytopes(task: Task, settings: Settings) -> bool:
    return settings.method == "auto" and not (task.noisy or task.objective.pareto)


def make_search(task: Task, settings: Settings, chart: "Space | Chart") -> Search:
    """Return the search for a problem. Raise InputError if its method cannot take it."""
    try:
        return _search(task, settings, _domain(task, settings, chart))
    except InputError as error:
        raise InputError(f"{task.subject}{error}") from None


def _domain(task: Task, settings: Settings, chart: "Space | Chart") -> Domain:
    free, objective = chart.free, task.objective
    gaps = [max(axis.resolution(axis.low), axis.resolution(axis.high)) for axis in free]
    bounded = free and _knows_polytopes(task, settings)
    return Domain(
        widths=tuple(axis.high - axis.low for axis in free) or (1.0,),
        levels=tuple(axis.levels for axis in free) if any(axis.levels for axis in free) else (),
        unordered=frozenset(i for i, axis in enumerate(free) if axis.unordered),
        logarithmic=any(axis.kind == "log" for axis in free),
        constrained=objective.constrained,
        equalities=objective.equalities.nonlinear,
        polytope=chart if bounded and not isinstance(chart, Space) else None,
        has_gradient=objective.jac is not None,
        spacings=tuple(max(math.ulp(max(-it.low, it.high)), gap) for it, gap in zip(free, gaps, strict=True)),
        rounded=tuple((i, it) for i, it in enumerate(free) if gaps[i] > NOTICEABLE * (it.high - it.low)),
        residuals=objective.comparison is not None and not task.noisy,
        sigma_known=bool(objective.comparison and objective.comparison.sigma_given),
    )


def _search(task: Task, settings: Settings, domain: Domain) -> Search:
    objective = task.objective
    if task.noisy and domain.equalities:
        raise InputError(
            "noisy cannot go with nonlinear equalities, as one draw does not tell whether they hold. "
            "Solve them for a variable inside the objective, or average each evaluation yourself."
        )
    if objective.equalities.linear and "lipschitz" in (settings.options or {}):
        raise InputError("option lipschitz cannot go with linear equalities: leave it out.")
    if objective.pareto:
        from mpiopt.search.pareto.search import ParetoSearch

        return ParetoSearch(settings.method, settings.options, domain)
    if task.noisy:
        from mpiopt.search.noisy.search import NoisySearch

        if settings.method != "auto":
            raise InputError(f"method {settings.method!r} assumes exact values; with noisy, use 'auto'.")
        return NoisySearch(create_search("auto", settings.options, domain), domain)
    search = create_search(settings.method, settings.options, domain)
    if objective.equalities.linear and search.needs_gradient:
        other = settings.method[:-1] + "nd"
        raise InputError(f"method {settings.method!r} cannot take linear equalities: use {other!r}.")
    return search
