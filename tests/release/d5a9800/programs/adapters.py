"""The Optuna sampler and the gest-api generator."""

import optuna
from gest_api.vocs import VOCS

from mpiopt.integrations.gest import MpioptGenerator
from mpiopt.integrations.optuna import MpioptSampler

study = optuna.create_study(sampler=MpioptSampler(method="gsa", options={"r": 3}, seed=1))
study.optimize(lambda trial: (trial.suggest_float("a", -5, 5) - 2) ** 2, n_trials=25)
assert abs(study.best_params["a"] - 2) < 0.3

vocs = VOCS(variables={"a": [-5, 5]}, objectives={"f": "MINIMIZE"})
generator = MpioptGenerator(vocs=vocs, method="gsa", options={"r": 3})
for _ in range(10):
    points = generator.suggest(num_points=3)
    generator.ingest(results=[point | {"f": (point["a"] - 2) ** 2} for point in points])
assert len(points) == 3 and min(abs(point["a"] - 2) for point in points) < 0.5

print("finished")
