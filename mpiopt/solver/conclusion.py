"""What a live solver has to say at the end: its minima, its errors and its remarks."""

from mpiopt.results.noise_signs import noise_remarks
from mpiopt.results.result import Ending, Summary
from mpiopt.results.uncertainty import Covariance
from mpiopt.solver.phases import Phases, Searcher
from mpiopt.solver.summary import summarise


def conclude(
    solver: Searcher,
    method: str,
    phases: Phases,
    covariance: Covariance | None,
    ending: Ending,
    remarks: list[str],
    utilization: float,
) -> Summary:
    """Sum up a solver. The ending's message gets the search's remarks, these, and those on the model."""
    task, search, chart, evaluations = solver.task, solver.search, solver.chart, solver.evaluations
    pareto = task.objective.pareto
    remarks = [*search.remarks(), *remarks, *_remarks_on_model(solver)]
    points = search.minima() if chart.free and not pareto else []
    minima = [] if pareto else evaluations.minima(map(chart.from_unit, points))
    bound = search.lower_bound()
    measured = method == "auto" and not task.noisy
    if measured and minima and solver.recalled and not (covariance and covariance.covers(*minima[0])):
        covariance = solver.recalled
    return summarise(
        evaluations.ledger,
        evaluations.judge,
        method,
        evaluations.best(),
        minima,
        covariance,
        name=task.name,
        ending=Ending(ending.status, " ".join([ending.message, *map(sentence, remarks)])),
        lower_bound=-bound if bound is not None and task.maximize else bound,
        utilization=utilization,
        pareto=pareto,
        descents=search.descents(),
        known=evaluations.known,
        asked=phases.asked,
        findings=phases.findings,
    )


def sentence(text: str) -> str:
    """Give a remark a capital and a full stop."""
    return text[0].upper() + text[1:].rstrip(".") + "."


def _remarks_on_model(solver: Searcher) -> list[str]:
    task, ledger = solver.task, solver.evaluations.ledger
    exact = not (task.noisy or task.objective.pareto)
    noise = noise_remarks(ledger.history(), solver.chart.to_unit, ledger.best) if exact else []
    return noise + [
        f"the program never saw this {axis.name}, since its format can write no value within the bounds"
        for axis in task.space.axes
        if axis.rounding and not axis.rounding.exact
    ]
