"""`mpiopt status`: show a running or finished search from its journal."""

import argparse
import time

from mpiopt.cli.journal_argument import add_journal_argument, find_journal
from mpiopt.journal.contents import load_contents
from mpiopt.master.progress import duration
from mpiopt.report.terminal import as_json, as_text
from mpiopt.results.result import Status
from mpiopt.system.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_journal_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the result so far as JSON")


def execute(arguments: argparse.Namespace) -> int:
    contents = load_contents(find_journal(arguments.journal))
    journal, summaries = contents.journal, contents.summaries
    spaces = [record.space for record in journal.current]
    if arguments.json:
        print(as_json(summaries, spaces))
        return 0
    statuses = {summary.ending.status for summary in summaries}
    state = "running" if Status.RUNNING in statuses else "failed" if Status.FAILED in statuses else "finished"
    state = "interrupted, and can be resumed" if Status.INTERRUPTED in statuses else state
    run, made = journal.run, sum(len(summary.history) for summary in summaries)
    in_flight = sum(len(record.in_flight) for record in journal.current)
    quiet = max(0.0, time.time() - journal.path.stat().st_mtime)
    print(f"State: {state}; last written {duration(quiet)} ago")
    print(printable(f"Run {journal.runs} on {run['host']}: method {run['method']}, workers {run['workers']}"))
    for summary in summaries:
        if phase := summary.analysis.progress:
            print(printable(f"Phase{f' of {summary.name}' if summary.name else ''}: {phase}"))
    print(f"{made}/{run['max_evals']} evaluations in {duration(journal.elapsed)}, {in_flight} in flight\n")
    print(as_text(summaries, spaces))
    return 0
