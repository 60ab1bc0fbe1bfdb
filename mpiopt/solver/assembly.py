"""Choosing the chart and the search that suit a problem."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from mpiopt.box.scale import ScaledAxis, scaled
from mpiopt.box.space import LIMITS, MAX_VARIABLES, Space
from mpiopt.box.variables import Axis
from mpiopt.data.losses import LOSSES
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.search.features import Feature
from mpiopt.search.methods import check_features, create_search, unused_options
from mpiopt.search.protocol import Domain, Search
from mpiopt.system.errors import InputError, prefixed

if TYPE_CHECKING:
    from mpiopt.solver.linear.chart import Chart

NOTICEABLE = 1e-11
"""A search is not told of rounding that moves a point by less than this share of a side."""


def make_chart(task: Task, settings: Settings, sizes: Mapping[int, float]) -> "Space | Chart":
    """Return the map from a search's cube to the points that may be evaluated, spread by some sizes."""
    space, fit = task.space, task.objective.comparison is not None
    if len(space.free) > MAX_VARIABLES and not (fit and settings.method == "auto"):
        raise InputError(f"{task.subject}{len(space.free)} variables are not fixed; {LIMITS}.")
    if sizes:
        space = space.with_axes({i: scaled(space.axes[i], size, fit) for i, size in sizes.items()})
    if (linear := task.objective.equalities.linear) is None:
        return space
    from mpiopt.solver.linear.chart import Chart, SpreadChart  # They load SciPy.

    with prefixed(task.subject):
        return (Chart if _knows_polytopes(task, settings) else SpreadChart)(linear, space)


def _knows_polytopes(task: Task, settings: Settings) -> bool:
    averages_values = task.noisy and not _uses_residuals(task)
    return settings.method == "auto" and not (averages_values or task.objective.pareto)


def _uses_residuals(task: Task) -> bool:
    """Tell whether a problem is a fit, and if it is noisy, has a continuous variable to average along."""
    is_continuous = any(not axis.levels for axis in task.space.free)
    return task.objective.comparison is not None and (is_continuous or not task.noisy)


def make_search(task: Task, settings: Settings, chart: "Space | Chart") -> Search:
    """Return the search for a problem. Raise InputError if its method cannot take it."""
    options, jac = settings.options or {}, task.objective.jac is not None
    with prefixed(task.subject):
        check_features(settings.method, options, _features(task, chart), jac)
        return _search(task, settings, make_domain(task, settings, chart))


def warn_of_unused_options(task: Task, settings: Settings, chart: "Space | Chart") -> None:
    """Warn of each option that can have no effect on a problem."""
    if settings.options and chart.free:
        for text in unused_options(settings.method, settings.options, make_domain(task, settings, chart)):
            warnings.warn(f"{task.subject}{text}", stacklevel=1)


def _features(task: Task, chart: "Space | Chart") -> set[Feature]:
    objective = task.objective
    present = {
        Feature.OBJECTIVES: objective.pareto,
        Feature.NOISE: task.noisy,
        Feature.CONFIRMATIONS: task.confirmations,
        Feature.CONSTRAINTS: task.constrained,
        Feature.EQUALITIES: objective.equalities.nonlinear,
        Feature.LINEAR: objective.equalities.linear,
        Feature.CHOICES: any(axis.unordered for axis in chart.free),
        Feature.INTEGERS: any(axis.levels and not axis.unordered for axis in chart.free),
        Feature.LOGARITHMS: any(axis.kind == "log" for axis in chart.free),
    }
    return {feature for feature, is_present in present.items() if is_present}


def make_domain(task: Task, settings: Settings, chart: "Space | Chart") -> Domain:
    """Return what a search on a chart is told of its problem."""
    free, objective = chart.free, task.objective
    gaps = [max(axis.resolution(axis.low), axis.resolution(axis.high)) for axis in free]
    bounded = free and _knows_polytopes(task, settings)
    return Domain(
        widths=tuple(axis.high - axis.low for axis in free) or (1.0,),
        levels=tuple(axis.levels for axis in free) if any(axis.levels for axis in free) else (),
        unordered=frozenset(i for i, axis in enumerate(free) if axis.unordered),
        constrained=task.constrained,
        equalities=objective.equalities.nonlinear,
        polytope=chart if bounded and not isinstance(chart, Space) else None,
        spacings=tuple(max(math.ulp(max(-axis.low, axis.high)), gaps[i]) for i, axis in enumerate(free)),
        rounded=tuple((i, axis) for i, axis in enumerate(free) if gaps[i] > NOTICEABLE * _finest_side(axis)),
        residuals=_uses_residuals(task),
        axes=tuple(free),
        measure_covariance=_covariance_routine(task),
        sigma_known=bool(task.likelihood and task.likelihood.sigma_known),
        piecewise=bool(task.likelihood and LOSSES[task.likelihood.loss_name].piecewise),
        local=task.confirmations == 1 and task.x0 is not None,
    )


def _covariance_routine(task: Task) -> Any:
    if task.objective.comparison is None:
        return None
    from mpiopt.analysis.covariance import measure_covariance  # It loads SciPy.

    return measure_covariance


def _search(task: Task, settings: Settings, domain: Domain) -> Search:
    if task.objective.pareto:
        from mpiopt.search.pareto.search import ParetoSearch

        return ParetoSearch(settings.method, settings.options, domain)
    if task.noisy and domain.residuals:
        from mpiopt.analysis.covariance import covariance_from
        from mpiopt.search.gauss_newton.noisy import NoisyFitSearch
        from mpiopt.search.gauss_newton.search import FitSearch

        # Single draws give no errors, so the search for basins measures none.
        search = create_search("auto", settings.options, replace(domain, measure_covariance=None))
        return NoisyFitSearch(cast(FitSearch, search), domain, covariance_from)
    if task.noisy:
        from mpiopt.search.noisy.search import NoisySearch

        return NoisySearch(create_search("auto", settings.options, domain), domain)
    return create_search(settings.method, settings.options, domain)


def _finest_side(axis: Axis) -> float:
    return min(axis.high - axis.low, axis.length) if isinstance(axis, ScaledAxis) else axis.high - axis.low
