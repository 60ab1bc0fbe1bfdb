"""Several experiments that share one set of variables, and the one fit that they make together."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from mpiopt.box.space import Space
from mpiopt.data.comparison import Comparison, make_comparison
from mpiopt.data.joined import JoinedComparison
from mpiopt.job.constraints.equalities import Equalities
from mpiopt.job.constraints.equations import Difference
from mpiopt.job.objective import Objective
from mpiopt.results.trial import Part
from mpiopt.system.errors import InputError, expect, prefixed


@dataclass(frozen=True)
class Experiment:
    """One of several experiments that a model is fitted to together, given to `minimize` as `experiments`.

    The function is called once for each, with one dict of the shared variables, its own and its constants.

    Parameters
    ----------
    name : str
        Its own variables, columns and recorded outputs are called ``name.offset`` in the result.
    observed, sigma, censored
        As in `minimize`, whose `sigma` serves the experiments that have none. Without measurements it is
        a prediction, which is run only for the errors of its recorded outputs.
    constants : dict
        What tells the model which experiment it is.
    variables : dict
        The bounds of the variables that it alone has.
    fun : callable or Command
        Its own model, in place of the common one.

    Examples
    --------
    >>> import mpiopt
    >>> def line(p):
    ...     return [p["slope"] * p["load"] * t + p["offset"] for t in (0, 1, 2)]
    >>> light = Experiment("light", [1, 3, 5], constants={"load": 1}, variables={"offset": (-9, 9)})
    >>> heavy = Experiment("heavy", [0, 6, 12], constants={"load": 3, "offset": 0})
    >>> result = mpiopt.minimize(line, {"slope": (0, 9)}, experiments=[light, heavy], max_evals=40)
    >>> {name: round(value, 3) for name, value in result.x.items()}
    {'slope': 2.0, 'light.offset': 1.0}
    """

    name: str
    observed: Any = None
    sigma: Any = None
    constants: Mapping[str, Any] | None = None
    variables: Mapping[str, Any] | None = None
    _: KW_ONLY
    fun: Callable[..., Any] | None = None
    censored: Any = None


class Experiments:
    """Checks the experiments of one problem. `bounds` and `comparison` are those of the whole fit."""

    def __init__(self, given: Any, shared: Any, residuals: Any, observed: Any, sigma: Any) -> None:
        is_list = isinstance(given, list | tuple) and given and all(type(own) is Experiment for own in given)
        expect("experiments", given, is_list, "a list of mpiopt.Experiment")
        if not isinstance(shared, Mapping):
            raise InputError("experiments need named variables: give the shared bounds as a dict.")
        if observed is not None:
            raise InputError("with experiments, give observed to each Experiment, and not to the problem.")
        self._given: list[Experiment] = list(given)
        self._shared, self.bounds = shared, dict(shared)
        self._comparisons: dict[str, Comparison | None] = {}
        for experiment in self._given:
            is_text = isinstance(name := experiment.name, str) and name.strip() and name.isprintable()
            expect("an experiment's name", name, is_text, "text")
            if name in self._comparisons:
                raise InputError(f"two experiments are named {name!r}; each needs a name of its own.")
            with prefixed(f"experiment {name!r}: "):
                self._comparisons[name] = _comparison(experiment, residuals, sigma)
                self._add_variables(experiment)
        if not (fitted := {name: found for name, found in self._comparisons.items() if found}):
            raise InputError("no experiment has measurements, so there is nothing to fit; give observed.")
        self.comparison, self.fitted = JoinedComparison(fitted), len(fitted)
        self.constants = {
            f"{own.name}.{key}": value for own in given for key, value in (own.constants or {}).items()
        }

    def split(self, whole: Objective) -> tuple[Objective, list[tuple[Part, Objective]]]:
        """Return the whole fit's objective, which no worker calls, and what each experiment's runs call."""
        for check in (*whole.checks, *whole.equalities.checks):
            names = check.source.names if isinstance(check.source, Difference) else set()
            if isinstance(check.source, np.ndarray) or names & (self.bounds.keys() - self._shared.keys()):
                raise InputError(
                    f"{check.who} cannot go with experiments, as a run sees only its own variables. Write an "
                    "inequality or a linear equality as a formula, such as 'cold.offset <= hot.offset'."
                )
        parts = []
        for experiment in self._given:
            own = [f"{experiment.name}.{name}" for name in experiment.variables or {}]
            variables = tuple(map(whole.space.names.index, [*self._shared, *own]))
            part = Part(experiment.name, variables, predicts=not self._comparisons[experiment.name])
            with prefixed(f"experiment {experiment.name!r}: "):
                parts.append((part, self._objective(experiment, whole)))
        equalities = replace(whole.equalities, returned=self.fitted * whole.equalities.returned)
        return replace(whole, returned=self.fitted * whole.returned, equalities=equalities), parts

    def _add_variables(self, experiment: Experiment) -> None:
        for key in ("constants", "variables"):
            expect(key, given := getattr(experiment, key), isinstance(given, Mapping | None), "a dict")
        if experiment.variables and not self._comparisons[experiment.name]:
            raise InputError("it has no measurements that could set its own variables; make them constants.")
        for name, bounds in (experiment.variables or {}).items():
            if name in self._shared or f"{experiment.name}.{name}" in self.bounds:
                raise InputError(f"{name!r} is both its own variable and a shared one; keep one of them.")
            self.bounds[f"{experiment.name}.{name}"] = bounds

    def _objective(self, experiment: Experiment, whole: Objective) -> Objective:
        bounds = {**self._shared, **(experiment.variables or {})}
        constants = {**whole.constants, **(experiment.constants or {})}
        if both := sorted(bounds.keys() & constants.keys()):
            raise InputError(f"{both[0]!r} is both a variable and a constant; keep one of them.")
        if not bounds:
            raise InputError("it depends on no variable, neither a shared one nor its own.")
        expect("fun", experiment.fun, experiment.fun is None or callable(experiment.fun), "a function")
        comparison = self._comparisons[experiment.name]
        if not comparison:  # only the fitted experiments are held to the constraints
            whole = replace(whole, checks=(), returned=0, equalities=Equalities())
        return replace(
            whole,
            fun=whole.fun if experiment.fun is None else experiment.fun,
            who=whole.who if experiment.fun in (None, whole.fun) else Objective.who,
            space=Space(bounds),
            constants=constants,
            comparison=comparison,
            predicts=not comparison,
            equalities=replace(whole.equalities, linear=None),
        )


def _comparison(experiment: Experiment, residuals: Any, sigma: Any) -> Comparison | None:
    """Return None for a prediction. Where the model returns residuals, `observed=False` marks one."""
    if experiment.observed is False or (experiment.observed is None and not residuals):
        if experiment.sigma is not None:
            raise InputError("it has a sigma, but no measurements; give observed.")
        return None
    sigma = sigma if experiment.sigma is None else experiment.sigma
    return make_comparison(residuals, experiment.observed, sigma, experiment.censored)


def flattened(point: Any) -> Any:
    """Turn {"cold": {"offset": 1}}, which is how TOML reads cold.offset = 1, into {"cold.offset": 1}."""
    if not isinstance(point, Mapping):
        return point
    flat: dict[str, Any] = {}
    for name, value in point.items():
        flat |= (
            {f"{name}.{own}": value[own] for own in value} if isinstance(value, Mapping) else {name: value}
        )
    return flat
