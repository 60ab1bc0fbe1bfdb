"""mpiopt as an Optuna sampler."""

import threading
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from mpiopt.box.variables import Choice, Integer, Real
from mpiopt.job.constraints.equalities import DEFAULT_TOLERANCE, checked_tolerance
from mpiopt.job.settings import Settings
from mpiopt.results.outcome import Outcome
from mpiopt.solver.endless import FAILED, EndlessSolver, endless_settings, outcome_of
from mpiopt.system.errors import InputError, missing_extra

try:
    from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.search_space import IntersectionSearchSpace
    from optuna.study import Study, StudyDirection
    from optuna.trial import FrozenTrial, Trial, TrialState
except ImportError:
    raise missing_extra("mpiopt.integrations.optuna", "optuna", "optuna") from None

__all__ = ["MpioptSampler", "set_equality"]

_REPEATS = 100
"""After so many proposals that round to points already taken, the space counts as used up."""

_Key = tuple[float, ...]
"""A trial's parameters in Optuna's internal form, in which a category is its position."""

_EQUALITY = "mpiopt:equality:"


def set_equality(trial: Trial, name: str, value: float, tolerance: float = DEFAULT_TOLERANCE) -> None:
    """Report under `name` a value that must be zero, within `tolerance`. Call it in the objective.

    Optuna gets the constraint ``abs(value) <= tolerance``, so that the study's best trial meets it. The
    sampler gets the sign too, which it needs to follow the equality.
    """
    if not hasattr(trial, "set_constraint"):
        raise InputError("equalities need a release of Optuna whose trials have set_constraint.")
    share = float(value) / checked_tolerance(tolerance)
    trial.set_constraint(name, abs(share) - 1)
    trial.set_user_attr(_EQUALITY + name, share)


class MpioptSampler(BaseSampler):
    """Searches the parameters that every completed trial has, with the same range.

    Optuna reveals the parameters only by running the objective, so trials are random until one has
    completed. Failed and pruned trials mark regions to avoid. Every finished trial of the study is used,
    whoever proposed it.

    Parameters
    ----------
    method, options
        As in `mpiopt.minimize`.
    seed : int
        For the random values. The search itself needs none.

    Examples
    --------
    >>> import optuna
    >>> study = optuna.create_study(sampler=MpioptSampler(seed=1))
    >>> study.optimize(lambda trial: (trial.suggest_float("a", -5, 5) - 2) ** 2, n_trials=30)
    >>> round(study.best_params["a"], 2)
    2.0
    """

    def __init__(
        self, method: str = "auto", options: Mapping[str, object] | None = None, *, seed: int | None = None
    ) -> None:
        self._settings = endless_settings(method, options)
        self._random = RandomSampler(seed)
        self._forget()

    def __getstate__(self) -> dict[str, Any]:
        # The study holds all that is needed to build the rest again.
        return {"_settings": self._settings, "_random": self._random}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        with self._lock:
            space = self._spaces.setdefault(_identity(study), IntersectionSearchSpace())
            return {name: it for name, it in space.calculate(_whole(study)).items() if not it.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        # An enqueued value would replace part of the proposal, and the search be told a false result.
        if not search_space or search_space.keys() & trial.system_attrs.get("fixed_params", {}).keys():
            return {}
        with self._lock:
            trials = _whole(study).get_trials(deepcopy=False)
            search = self._searches.get(identity := _identity(study))
            if search is None or search.space != search_space or not search.catch_up(trials):
                search = _StudySearch(search_space, study.directions, trials, self._settings)
                self._searches[identity] = search
            return search.propose(trial.number)

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        with self._lock:
            if param_name not in self._warned and self._is_left_out(study, trial, param_name):
                self._warned.add(param_name)
                warnings.warn(
                    f"MpioptSampler draws {param_name!r} at random, because not every completed trial has "
                    "it with this range. To have it searched, suggest it alike in every trial of a study.",
                    stacklevel=5,
                )
            return self._random.sample_independent(study, trial, param_name, param_distribution)

    def reseed_rng(self) -> None:
        self._random.reseed_rng()

    def _forget(self) -> None:
        self._lock = threading.RLock()
        self._spaces: dict[object, IntersectionSearchSpace] = {}
        self._searches: dict[object, _StudySearch] = {}
        self._warned: set[str] = set()

    def _is_left_out(self, study: Study, trial: FrozenTrial, name: str) -> bool:
        completed = _whole(study).get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        return bool(completed) and name not in self.infer_relative_search_space(study, trial)


class _StudySearch:
    """The search over one study's parameters, kept in step with its trials."""

    def __init__(
        self,
        space: dict[str, BaseDistribution],
        directions: Sequence[StudyDirection],
        trials: Sequence[FrozenTrial],
        settings: Settings,
    ) -> None:
        self.space = space
        self._signs = [-1.0 if direction == StudyDirection.MAXIMIZE else 1.0 for direction in directions]
        self._limits = sorted({name for trial in trials for name in _constraints(trial)})
        self._equalities = sorted({name for trial in trials for name in _equalities(trial)})
        bounds = {name: _variable(distribution) for name, distribution in space.items()}
        self._search = EndlessSolver(
            bounds, settings, len(directions), len(self._limits), len(self._equalities)
        )
        self._taken: set[int] = set()
        self._proposed: dict[int, _Key] = {}
        self._running: set[_Key | None] = set()
        self._outcomes: dict[_Key, Outcome] = {}
        # Rounding gives several of the search's points one key.
        self._waiting: dict[_Key, list[Sequence[float]]] = {}
        self.catch_up(trials)

    def catch_up(self, trials: Sequence[FrozenTrial]) -> bool:
        """Take the trials that have finished. Return false if one has a constraint that is new."""
        self._running.clear()
        for trial in trials:
            if trial.number in self._taken:
                continue
            if not trial.state.is_finished():
                self._running.add(self._key(trial))
                continue
            if _constraints(trial).keys() - self._limits or _equalities(trial).keys() - self._equalities:
                return False
            self._taken.add(trial.number)
            # A trial may fail before it has asked for all of its parameters.
            if key := self._proposed.pop(trial.number, None) or self._key(trial):
                outcome = self._outcomes.setdefault(key, self._outcome(trial))
                for x in self._waiting.pop(key, None) or [list(map(_coordinate, self.space.values(), key))]:
                    self._search.tell(x, outcome)
        return True

    def propose(self, number: int) -> dict[str, Any]:
        """Return parameters that no other trial has, in this process or another, while there are any."""
        for _ in range(_REPEATS):
            x = self._search.point()
            key = tuple(map(_internal, self.space.values(), x))
            used_up = x not in self._search.pending
            if key in self._outcomes:
                self._search.tell(x, self._outcomes[key])
            else:
                self._waiting.setdefault(key, []).append(x)
            if used_up or (len(self._waiting.get(key, ())) == 1 and key not in self._running):
                break
        self._proposed[number] = key
        return {name: it.to_external_repr(v) for (name, it), v in zip(self.space.items(), key, strict=True)}

    def _key(self, trial: FrozenTrial) -> _Key | None:
        """Return None for a trial that lacks a parameter, or lies outside a range or between its steps."""
        params, key = trial.params, []
        for name, distribution in self.space.items():
            if name not in params or trial.distributions.get(name) != distribution:
                return None
            value = distribution.to_internal_repr(params[name])
            if not distribution._contains(value):
                return None
            key.append(_internal(distribution, _coordinate(distribution, value)))
        return tuple(key)

    def _outcome(self, trial: FrozenTrial) -> Outcome:
        if trial.state != TrialState.COMPLETE:
            return FAILED
        values = [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
        constraints = _constraints(trial)
        equalities = [_equalities(trial).get(name, 0.0) for name in self._equalities]
        return outcome_of(values, [constraints.get(name, 0.0) for name in self._limits], equalities)


def _whole(study: Study) -> Study:
    """Undo the Hyperband pruner's view, which shows a sampler one bracket's trials at a time."""
    return getattr(study, "_study", study)


def _identity(study: Study) -> object:
    """Tell studies apart. A name is not enough: running a notebook's cell again makes a new study of it."""
    return study.study_name, *(first.datetime_start for first in _whole(study).get_trials(deepcopy=False)[:1])


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    given = getattr(trial, "constraints", {})  # older releases of Optuna lack it
    return {name: value for name, value in given.items() if _EQUALITY + name not in trial.user_attrs}


def _equalities(trial: FrozenTrial) -> dict[str, float]:
    return {key: value for key, value in trial.user_attrs.items() if key.startswith(_EQUALITY)}


def _variable(distribution: Any) -> Real | Integer | Choice:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    if _is_stepped(distribution):
        return Integer(0, int(_coordinate(distribution, distribution.high)))
    margin = 0.5 if isinstance(distribution, IntDistribution) else 0.0
    return Real(distribution.low - margin, distribution.high + margin, log=distribution.log)


def _is_stepped(distribution: Any) -> bool:
    return bool(getattr(distribution, "step", None)) and not distribution.log


def _coordinate(distribution: Any, internal: float) -> float:
    if _is_stepped(distribution):
        return float(round((internal - distribution.low) / distribution.step))
    return float(internal) + 0.0


def _internal(distribution: Any, x: float) -> float:
    if _is_stepped(distribution):
        return float(min(distribution.low + x * distribution.step, distribution.high))
    if isinstance(distribution, IntDistribution):
        return float(min(max(round(x), distribution.low), distribution.high))
    return x
