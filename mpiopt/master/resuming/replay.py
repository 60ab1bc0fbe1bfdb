"""Bringing a problem's solver back to where its journal left it."""

from collections import defaultdict

from mpiopt.journal.records import CONVERGED, NEW_RUN, TO_ANALYSIS, TO_SEARCH, Asked, Finished, Record, Told
from mpiopt.master.resuming.resumed import Resumed
from mpiopt.results.intervals import PROFILE
from mpiopt.results.trial import LISTED, Trial
from mpiopt.solver.solver import Solver


def replay(problem: Resumed) -> None:
    """Give a problem its solver. If the search now asks for other points, build it anew from the results."""
    problem.solver = solver = problem.make_solver()
    problem.description["begins"] = "replayed" if problem.record else "empty"
    if (record := problem.record) is None:
        return
    covariance, was_analysing = record.covariance, record.findings.running
    if problem.outdated or (pending := _replay_events(record, solver)) is None:
        record.rebase()
        problem.solver = solver = problem.make_solver()
        problem.description["begins"] = "rebuilt"
        pending = _replay_events(record, solver) or {}
    solver.asked = record.last_trial
    # A long list of points would leave nothing of the default budget, which is the search's own.
    solver.budget += sum(result.stage == LISTED for result in record.results)
    if not record.has_region(solver.space, problem.description["equalities"]):
        record.findings.forget()
    elif covariance:
        solver.recalled = covariance
    solver.phases.recall(record.findings, was_analysing, problem.ending)
    for trial in solver.queue:
        trial.number = solver.asked = solver.asked + 1
    points = problem.listed_points()
    owed = [trial for trial in pending.values() if not points or tuple(trial.x) in points]
    problem.in_flight = owed if solver.wants_results else []


def _replay_events(record: Record, solver: Solver) -> dict[int, Trial] | None:
    """Return the trials left in flight, or None if the solver strays from the record."""
    space = solver.space
    pending: dict[int, Trial] = {}
    held: dict[int, Trial] = {}
    solver.evaluations.reweigh(record.base_factor)
    experiments = defaultdict(str, record.experiment_of)
    solver.restore(record.runs(space, solver.task.experiments, record.base))
    for number, point in record.base_flight.items():
        x = space.coordinates(point)
        if x is not None and (adopted := solver.reopen(x, experiments[number], "")):
            adopted.number, pending[number] = number, adopted
    # The budget or the confirmations may have been lowered since, which must not look like straying.
    budget, solver.budget = solver.budget, float("inf")
    stops, solver.stops_when_confirmed = solver.stops_when_confirmed, False
    solver.phases.replaying, analysing = True, False
    for event in [*record.events, NEW_RUN]:
        if type(event) is Asked:
            if event.trial not in pending:
                if (trial := _ask_again(solver, event, experiments[event.trial], analysing)) is None:
                    return None
                trial.number, pending[event.trial] = event.trial, trial
        elif type(event) is Finished:
            if (trial := pending.pop(event.trial, None)) is None or space.labelled(trial.x) != event.x:
                return None
            _, _, trial.outcome, trial.worker, trial.start, trial.seconds, is_held, _ = event
            if is_held:
                held[event.trial] = trial
            else:
                solver.tell(trial)
        elif type(event) is Told:
            if event.trial not in held:
                return None
            solver.tell(held.pop(event.trial))
        elif event in (TO_ANALYSIS, TO_SEARCH):
            analysing = event == TO_ANALYSIS
        elif event == CONVERGED:
            if trial := solver.ask():  # the stop rule has been tightened
                solver.queue.append(trial)
        else:
            for number in sorted(held):
                solver.tell(held.pop(number))
    solver.budget, solver.stops_when_confirmed, solver.phases.replaying = budget, stops, False
    return pending


def _ask_again(solver: Solver, asked: Asked, experiment: str, analysing: bool) -> Trial | None:
    """Return the trial that went out then, or None if the solver now wants another."""
    if analysing or asked.listed:
        x = solver.space.coordinates(asked.x)
        return None if x is None else solver.reopen(x, experiment, LISTED if asked.listed else PROFILE)
    trial = solver.ask()
    if trial is None or solver.space.labelled(trial.x) != asked.x:
        return None
    return None if trial.part and trial.part.name != experiment else trial
