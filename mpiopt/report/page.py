"""The whole page: its head, and which sections a problem or a series gets."""

import time
from collections import defaultdict
from collections.abc import Sequence

from mpiopt import plot
from mpiopt.journal.contents import Contents
from mpiopt.master.progress import duration
from mpiopt.plot._convergence import MOST_PANELS
from mpiopt.plot._style import short
from mpiopt.plot._trials import MOST_PAIRED
from mpiopt.plot._view import View, results_in
from mpiopt.report import answer, sections
from mpiopt.report.findings import findings
from mpiopt.report.fit_findings import fit_findings
from mpiopt.report.markup import Html, figure, join, note, table, tag
from mpiopt.report.statement import statement
from mpiopt.report.style import STYLE
from mpiopt.report.wording import Finding
from mpiopt.results.digits import with_error
from mpiopt.results.notices import counted, listed
from mpiopt.results.result import Status, Summary
from mpiopt.system.errors import unknown
from mpiopt.version import VERSION

_MOST_LISTED = 2000
# The problems of a short series get figures of their own while these fit, so that the page stays light.
_PANELS_IN_DETAIL = 60
_BYTES_IN_DETAIL = 1_500_000
_REASONS = {
    Status.CONVERGED: "converged",
    Status.TARGET: "target reached",
    Status.MAX_EVALS: "budget used",
    Status.MAX_TIME: "time used",
    Status.CALLBACK: "callback",
    Status.EXHAUSTED: "every point tried",
    Status.INTERRUPTED: "interrupted",
    Status.FAILED: "failed",
    Status.RUNNING: "still running",
}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render(contents: Contents, only: str | None = None) -> str:
    """Return the page for a journal, or for the one problem of its series that `only` names."""
    journal, summaries = contents.journal, contents.summaries
    problems = list(map(View, results_in(contents)))
    everyone, names = problems, [view.name for view in problems]
    if only is not None:
        if only not in names:
            raise unknown("problem", only, [name for name in names[:20] if name])
        problems, summaries = [problems[names.index(only)]], [summaries[names.index(only)]]
    title = problems[0].title or journal.path.name
    title += f": {problems[0].name}" if len(problems) == 1 and problems[0].name else ""
    run = [tag("p", _origin(contents), class_="note"), _cards(contents, problems, summaries)]
    if len(problems) == 1:
        main = _one(problems[0], summaries[0], contents, *run)
    else:
        main = join([*run, _many(problems, summaries, contents)])
    body = [
        tag("header", tag("h1", title), _state(summaries)),
        main,
        sections.failures(problems),
        _workers(contents, everyone),
        tag("footer", f"Written by mpiopt {VERSION} on {_date(time.time())}."),
    ]
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="generator" content="mpiopt">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"{tag('title', title, ' - mpiopt report')}<style>{STYLE}</style></head>{tag('body', *body)}</html>\n"
    )


def _state(summaries: Sequence[Summary]) -> Html:
    statuses = {summary.ending.status for summary in summaries}
    for status in (Status.RUNNING, Status.INTERRUPTED):
        if status in statuses:
            return tag("span", status.name.capitalize(), class_="state open")
    if all(summary.success for summary in summaries):
        return tag("span", "Finished", class_="state good")
    some = any(summary.success for summary in summaries)
    word = "Some answers are missing" if some else "Failed" if Status.FAILED in statuses else "No answer"
    return tag("span", word, class_="state bad")


def _origin(contents: Contents) -> str:
    journal, run = contents.journal, contents.journal.run
    options = ", ".join(f"{name}={value}" for name, value in dict(run.get("options") or {}).items())
    verb = "Started" if journal.runs == 1 else f"Run {journal.runs} of this search started"
    method = f"method {run['method']}" + (f" ({options})" if options else "")
    written = f"The journal was last written {_date(journal.path.stat().st_mtime)}."
    return f"{verb} {_date(run['time'])} on {run['host']}, with {method}. {written}"


def _date(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(seconds))


def _cards(contents: Contents, problems: Sequence[View], summaries: Sequence[Summary]) -> Html:
    journal, view = contents.journal, problems[0]
    if len(problems) > 1:
        first = f"{sum(it.feasible for it in summaries):,} of {len(problems):,}", "problems have an answer"
    elif view.pareto:
        first = f"{len(view.answer):,}", "points on the front"
    elif (phi := summaries[0].phi) and phi.regularising:
        first = view.value_text(phi.measured), "best value, without the regularisation"
    else:
        first = _best(view), "best value" + (", maximised" if view.sign < 0 else "")
    budget = f"evaluations of {journal.run['max_evals']:,}"
    workers = journal.run["workers"]
    cards = [
        first,
        (f"{sum(map(len, problems)):,}", budget if len(problems) == len(journal.current) else "evaluations"),
        (f"{sum(it.nfail for it in summaries):,}", "failed"),
        (duration(journal.elapsed), "run time"),
        (f"{summaries[0].utilization:.0%}", f"utilisation of {counted(workers, 'worker')}"),
    ]
    if infeasible := sum(int(it.infeasible.sum()) for it in problems):
        cards.insert(3, (f"{infeasible:,}", "infeasible"))
    return tag("div", *(tag("div", tag("b", big), small) for big, small in cards), class_="cards")


def _best(view: View) -> str:
    if not len(view.answer):
        return "none"
    if view.estimated:
        return with_error(view.result.fun, view.result.fun_stderr)
    return f"front of {len(view.answer):,}" if view.pareto else view.value_text(view.result.fun)


def _one(view: View, summary: Summary, contents: Contents, *run: Html) -> Html:
    """Show one problem: its answer first, and how the run went last."""
    record = contents.journal.records[view.name]
    running, method = summary.ending.status is Status.RUNNING, Html()
    if record.fit and record.fit.likelihood and summary.fit and summary.feasible:
        likelihood = record.fit.likelihood.only(summary.best[0][1].columns)
        model = record.description["model"] or record.description["objective"]["name"]
        text = statement(summary, likelihood, model, contents.journal.run)
        method = join([tag("h2", "Data, model and method"), tag("p", text)])
    return join(
        [
            "" if len(view) else tag("p", "No evaluation has finished."),
            answer.best_point(view, summary),
            sections.warnings(findings(view) + fit_findings(summary)),
            answer.recorded(view, summary),
            sections.front(view),
            answer.fit(view),
            answer.trust(view),
            method,
            tag("h2", "How the run went"),
            *run,
            tag("p", "" if running else tag("strong", "Why it stopped: "), summary.message),
            sections.convergence(view),
            sections.trials(view),
            sections.minima(view, record.stop is not None),
        ]
    )


def _many(problems: Sequence[View], summaries: Sequence[Summary], contents: Contents) -> Html:
    parts = [_overview(problems, summaries)]
    if any(len(view.ranked) for view in problems):
        caption = (
            "In the two maps, a problem's row darkens as it nears its own final best value, and ends with "
            "its last evaluation. A row that is still light near its end may gain from more evaluations."
        )
        results = [view.result for view in problems]
        parts += [tag("h2", "Convergence"), figure(lambda: plot.convergence(results), caption)]
    details: list[Html] = []
    panels = 0
    for view, summary in zip(problems, summaries, strict=True):
        paired = min(len(view.free), MOST_PAIRED)
        panels += 4 + 5 * (view.fit is not None) + len(view.free) + paired * (paired - 1) // 2
        if (
            panels > _PANELS_IN_DETAIL
            or sum(map(len, details)) > _BYTES_IN_DETAIL
            or len(problems) > MOST_PANELS
        ):
            break
        inside = _one(view, summary, contents)
        details.append(tag("details", tag("summary", view.name), inside, class_="problem"))
    hint = "Open a problem for its best point, trials and minima. " if details else ""
    if len(details) < len(problems):
        hint += "`mpiopt report JOURNAL --problem NAME` shows any problem in full."
    return join([*parts, tag("h2", "Each problem"), note(hint), *details])


def _overview(problems: Sequence[View], summaries: Sequence[Summary]) -> Html:
    rows: list[Sequence[object]] = []
    concerned: dict[str, list[str]] = defaultdict(list)
    for view, summary in zip(problems, summaries, strict=True):
        titles = [finding.title for finding in findings(view) + fit_findings(summary)]
        for title in titles:
            concerned[title].append(view.name)
        if len(rows) < _MOST_LISTED:
            why = tag("span", _REASONS[summary.ending.status], title=summary.message[:300])
            answer = short(view.name, 60), tag("strong", _best(view)), sections.brief_point(view)
            rows.append((*answer, f"{len(view):,}", f"{summary.nfail:,}", why, "; ".join(titles)))
    overall = [
        Finding(title, f"In {len(names):,} of {len(problems):,} problems: {listed(names)}.")
        for title, names in concerned.items()
    ]
    head = ("Problem", "Best value", "At", "Evaluations", "Failed", "Why it stopped", "Warnings")
    grid = tag("div", table(head, rows), class_="series")
    rest = f"These are the first {len(rows):,}; `mpiopt status` lists all." * (len(rows) < len(problems))
    return join([sections.warnings(overall), tag("h2", "Problems"), grid, rest and note(rest)])


def _workers(contents: Contents, problems: Sequence[View]) -> Html:
    if not any(map(len, problems)):
        return Html()
    journal, utilization = contents.journal, contents.summaries[0].utilization
    mean = journal.busy / sum(len(record.results) for record in journal.records.values())
    took = duration(mean) if mean >= 1 else f"{1000 * mean:.3g} ms"
    caption = f"Workers were evaluating {utilization:.0%} of the time. An evaluation took {took} on average."
    if out := sum(len(record.in_flight) for record in journal.current):
        caption += f" Evaluations that have not finished ({out:,}) are neither drawn nor counted."
    if journal.runs > 1:
        caption += f" The pauses between the {journal.runs} runs are left out."
    results = [view.result for view in problems]
    return join([tag("h2", "Workers"), figure(lambda: plot.timeline(results), caption)])
