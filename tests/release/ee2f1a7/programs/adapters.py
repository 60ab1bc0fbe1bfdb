"""Equalities in the Optuna sampler and the gest-api generator."""

import optuna
from gest_api.vocs import VOCS

from mpiopt.integrations.gest import MpioptGenerator
from mpiopt.integrations.optuna import MpioptSampler, set_equality


def objective(trial):
    a, b = trial.suggest_float("a", -2, 2), trial.suggest_float("b", -2, 2)
    set_equality(trial=trial, name="circle", value=a * a + b * b - 1, tolerance=1e-2)
    return a


if hasattr(optuna.Trial, "set_constraint"):
    study = optuna.create_study(sampler=MpioptSampler(seed=1))
    study.optimize(objective, n_trials=50)
    assert abs(study.best_params["a"] ** 2 + study.best_params["b"] ** 2 - 1) <= 1e-2

vocs = VOCS(variables={"a": [0, 1], "b": [0, 1]}, objectives={"f": "MINIMIZE"})
points = MpioptGenerator(vocs, equalities="a + b = 1").suggest(3)
assert all(abs(point["a"] + point["b"] - 1) < 1e-9 for point in points)

print("finished")
