"""What a journal says of a fit's experiments, and what becomes of their runs when the set changes."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from mpiopt.box.space import Space
from mpiopt.job.problem import Task
from mpiopt.journal.fit import Load, Store, fit_of, read_fit, write_fit
from mpiopt.journal.records import Finished, Record, RecordedExperiment
from mpiopt.results.trial import Part
from mpiopt.solver.runs import Runs

Experiments = Mapping[str, RecordedExperiment]


def experiments_of(task: Task) -> Experiments:
    """Return a task's experiments as a journal keeps them."""
    space, found = task.space, {}
    start: Any = space.labelled(space.rounded(task.x0 or space.from_unit([0.5] * len(space.free))))
    for part, own in task.experiments.items():
        pairs = zip((space.names[position] for position in part.variables), own.space.names, strict=True)
        variables = {name: start[name] for name, short in pairs if name != short}
        found[part.name] = RecordedExperiment(variables, fit_of(own))
    return found


def write_experiments(task: Task, store: Store) -> dict[str, Any]:
    """Return the experiments' key of a problem's description."""
    entries = [
        {"name": name, "variables": experiment.variables, **write_fit(experiment.fit, store)}
        for name, experiment in experiments_of(task).items()
    ]
    return {"experiments": entries} if entries else {}


def read_experiments(description: dict[str, Any], version: int, load: Load) -> Experiments:
    """Undo `write_experiments`."""
    return {
        str(entry["name"]): RecordedExperiment(dict(entry["variables"]), read_fit(entry, version, load))
        for entry in description.pop("experiments", ())
    }


def regroup(record: Record, new: Experiments, space: Space) -> bool:
    """Set aside the runs of experiments that have been dropped, and take up those of any that are back.

    The points get the variables of the new set. An experiment that stays keeps its old fit, so that its
    outputs can be carried over. Return whether the set has changed.
    """
    old = record.experiments
    stays = {name for name in old if name in new and old[name].kind == new[name].kind}
    if not (old and new):
        return False
    if len(stays) == len(old) == len(new):
        record.experiments = {name: old[name] for name in new}
        return False
    for name in old.keys() - stays:
        runs = [result for result in record.results if record.experiment_of[result.trial] == name]
        record.dormant[name, old[name].kind] = old[name], runs
    forget(record, old.keys() - stays)
    if any(new[name].fit for name in new.keys() - stays):
        _forget_best_fit(record)
    record.experiments = {name: old[name] if name in stays else new[name] for name in new}
    for name in (name for name in new if name not in stays):
        record.experiments[name], runs = record.dormant.pop((name, new[name].kind), (new[name], []))
        record.results += runs
    dropped = {variable for name in old.keys() - stays for variable in old[name].variables}
    added = {variable for name in new.keys() - stays for variable in new[name].variables}
    starts = {key: value for experiment in new.values() for key, value in experiment.variables.items()}
    variables = [variable for variable in record.space.describe() if variable["name"] not in dropped]
    variables += [variable for variable in space.describe() if variable["name"] in added]
    record.space = Space.from_description(variables, named=True)
    record.results = [
        result._replace(x={name: result.x.get(name, starts.get(name)) for name in record.space.names})
        for result in record.results
    ]
    return True


def forget(record: Record, names: Collection[str]) -> None:
    """Take the runs of some experiments out of a record, and what was concluded from them."""
    record.keep_runs(record.experiments.keys() - set(names))
    record.in_flight = {}
    record.findings.forget_predictions(names)
    if any(record.experiments[name].fit for name in names if name in record.experiments):
        _forget_best_fit(record)


def _forget_best_fit(record: Record) -> None:
    record.stop = record.covariance = None
    record.findings.forget()


def joined(record: Record) -> tuple[Record, Runs]:
    """Return a record that has a result for each complete point, and the runs that it is made of."""
    space, likelihoods = record.space, {}
    own = {variable for experiment in record.experiments.values() for variable in experiment.variables}
    for name, (variables, fit) in record.experiments.items():
        positions = (i for i, variable in enumerate(space.names) if variable not in own - variables.keys())
        likelihoods[Part(name, tuple(positions), predicts=not fit)] = fit and fit.likelihood
    runs = Runs(space, likelihoods, bool(record.description.get("noisy")))
    numbers = {tuple(space.coordinates(result.x) or ()): result.trial for result in record.counted()}
    results = [
        Finished(numbers[tuple(x)], space.labelled(x), outcome, worker, start, seconds, False, stage)
        for _, x, outcome, worker, start, seconds, stage in runs.restore(record.runs(space, likelihoods))
    ]
    return replace(record, results=results, experiments={}), runs
