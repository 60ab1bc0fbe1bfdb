import math
import pickle
import time

import optuna
import pytest
from optuna.trial import TrialState
from samples import wavy

from mpiopt.integrations.optuna import MpioptSampler, set_equality
from mpiopt.system.errors import InputError

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("error:MpioptSampler")
needs_constraints = pytest.mark.xfail(
    not hasattr(optuna.Trial, "set_constraint"),
    reason="the oldest Optuna that is supported has no constraints on trials",
    raises=(AttributeError, InputError),
    strict=True,
)


def new_study(method="auto", **keywords):
    return optuna.create_study(sampler=MpioptSampler(method, seed=0), **keywords)


def objective(trial):
    return wavy([trial.suggest_float("a", -2, 3), trial.suggest_float("b", -1, 2)])


def distinct(study):
    return len({tuple(trial.params.items()) for trial in study.trials})


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_either_direction(direction, sign):
    study = new_study(direction=direction)
    study.optimize(lambda trial: sign * objective(trial), n_trials=150)
    assert abs(study.best_value) < 1e-6


def test_failed_pruned_and_infinite_trials_from_the_first_on():
    def fragile(trial):
        if trial.suggest_float("a", -2, 3) < -1 or trial.number < 25:
            raise ArithmeticError
        value = objective(trial)
        if trial.params["b"] > 1.5:
            trial.report(-100, 0)  # no final value, and so no lure
            raise optuna.TrialPruned
        return math.inf if trial.params["a"] > 2.5 else value

    study = new_study()
    study.optimize(fragile, n_trials=200, catch=[ArithmeticError])
    assert {trial.state for trial in study.trials[26:]} >= {TrialState.FAIL, TrialState.PRUNED}
    assert study.best_value < 1e-6


def test_threads_get_different_points():
    def stop_when_solved(study, trial):  # how soon that is depends on the order of the threads
        if trial.number >= 100 and study.best_value < 1e-5:
            study.stop()

    def slow(trial):
        return (objective(trial), time.sleep(0.002))[0]

    study = new_study()
    study.optimize(slow, n_trials=2000, n_jobs=4, callbacks=[stop_when_solved])
    assert distinct(study) == len(study.trials)
    assert study.best_value < 1e-5


def test_a_sampler_serves_a_new_study_of_the_same_name():
    sampler = MpioptSampler(seed=0)
    for best in (1, -1):
        study = optuna.create_study(sampler=sampler, study_name="cell")
        study.optimize(lambda trial, best=best: (trial.suggest_float("a", -2, 3) - best) ** 2, n_trials=20)
        assert study.best_value < 1e-8


def test_every_kind_of_distribution():
    def mixed(trial):
        return (
            (math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 4) ** 2
            + (trial.suggest_float("step", 0.1, 0.7, step=0.1) - 0.7) ** 2
            + (trial.suggest_int("even", -4, 10, step=2) - 6) ** 2
            + math.log(trial.suggest_int("size", 1, 64, log=True) / 3) ** 2
            + (trial.suggest_categorical("kind", ["a", None, 2.5]) is not None)
            + trial.suggest_int("single", 0, 0)
        )

    study = new_study()
    study.optimize(mixed, n_trials=300)
    rate = pytest.approx(1e-4, rel=0.05)
    assert study.best_params == {"rate": rate, "step": 0.7, "even": 6, "size": 3, "kind": None, "single": 0}
    assert distinct(study) == 300


@pytest.mark.parametrize("log", [False, True])
def test_a_small_space_is_covered_before_anything_repeats(log):
    study = new_study()
    study.optimize(lambda trial: trial.suggest_int("n", 1, 6, log=log), n_trials=9)
    assert sorted(trial.params["n"] for trial in study.trials[:6]) == [1, 2, 3, 4, 5, 6]


def test_earlier_and_enqueued_trials_are_used():
    def needle(trial):
        return min(1, 1e4 * (trial.suggest_float("a", 0, 1) - 0.777) ** 2) + 0 * trial.suggest_int("b", 0, 1)

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.enqueue_trial({"a": 0.772, "b": 0})
    study.optimize(needle, n_trials=10)
    study.sampler = MpioptSampler(seed=0)
    study.enqueue_trial({"a": 0.1})
    study.optimize(needle, n_trials=40)
    assert study.trials[10].params["a"] == 0.1
    assert study.best_value < 1e-4


def test_samplers_that_share_a_study_do_not_repeat_each_other():
    storage = optuna.storages.InMemoryStorage()
    first = new_study(storage=storage, study_name="s")
    first.optimize(objective, n_trials=3)
    second = optuna.load_study(
        study_name="s", storage=storage, sampler=pickle.loads(pickle.dumps(first.sampler))
    )
    for _ in range(20):
        asked = [(study, study.ask()) for study in (first, second)]
        for study, trial, value in [(study, trial, objective(trial)) for study, trial in asked]:
            study.tell(trial, value)
    assert distinct(first) == 43


def test_hyperband_hides_no_trial():
    def reporting(trial):
        trial.report(value := objective(trial), 0)
        trial.should_prune()
        return value

    study = new_study(pruner=optuna.pruners.HyperbandPruner(max_resource=27), study_name="h")
    study.optimize(reporting, n_trials=40)
    plain = new_study()
    plain.optimize(objective, n_trials=40)
    assert [trial.params for trial in study.trials] == [trial.params for trial in plain.trials]


def test_a_conditional_parameter_is_random_with_one_warning():
    def branching(trial):
        return objective(trial) + (trial.suggest_float("extra", 0, 1) if trial.number % 2 == 0 else 0)

    with pytest.warns(UserWarning, match="'extra' at random") as caught:
        new_study().optimize(branching, n_trials=10)
    assert len(caught) == 1


@needs_constraints
def test_constraints_of_trials():
    def limited(trial):
        a = trial.suggest_float("a", -2, 3)
        trial.set_constraint("least", 1.5 - a)
        return a * a

    study = new_study()
    study.optimize(limited, n_trials=50)
    assert study.best_params["a"] == pytest.approx(1.5, abs=1e-4)


@needs_constraints
def test_equalities_of_trials():
    def on_a_circle(trial):
        a, b = (trial.suggest_float(name, -2, 3) for name in "ab")
        set_equality(trial, "radius", a * a + b * b - 1)
        return a + b

    study = new_study()
    study.optimize(on_a_circle, n_trials=50)
    assert study.best_value == pytest.approx(-(2**0.5), abs=1e-5)


def test_several_objectives():
    study = new_study(directions=["minimize", "maximize"])
    study.optimize(
        lambda trial: ((a := trial.suggest_float("a", -20, 30)) ** 2, -((a - 1) ** 2)), n_trials=60
    )
    assert sum(0 <= trial.params["a"] <= 1 for trial in study.best_trials) >= 10


def test_another_method_and_a_wrong_one():
    study = new_study("gsa")
    study.optimize(objective, n_trials=300)
    assert study.best_value < 0.01
    with pytest.raises(InputError, match="unknown method"):
        MpioptSampler("gas")
    with pytest.raises(InputError, match="unknown option 'esp'"):
        MpioptSampler("gsa", {"esp": 0.1})
