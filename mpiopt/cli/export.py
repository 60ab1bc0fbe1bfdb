"""`mpiopt export`: write a journal's evaluations as a table, or one of the tables of its answer."""

import argparse
from pathlib import Path

from mpiopt.cli.journal_argument import add_journal_argument, find_journal
from mpiopt.cli.table_output import add_output_argument, guard_for, history_table, write_tables
from mpiopt.journal.contents import Contents, load_contents
from mpiopt.journal.records import Record
from mpiopt.report import fit_tables
from mpiopt.report.fit_tables import Guard, Table
from mpiopt.results.history import free_name
from mpiopt.results.result import Summary
from mpiopt.system.errors import InputError

_KINDS = {
    "parameters": (fit_tables.parameters, "the answer: values, errors, intervals, units and priors"),
    "fit": (fit_tables.fit, "the best fit: measured, modelled, residual and band"),
    "curves": (fit_tables.curves, "the best model at its own rows, with its band"),
    "jacobian": (fit_tables.jacobian, "each residual's slopes at the best fit"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_journal_argument(parser)
    add_output_argument(parser)
    kinds = parser.add_mutually_exclusive_group()
    for kind, (_, what) in _KINDS.items():
        kinds.add_argument(f"--{kind}", dest="kind", action="store_const", const=kind, help=f"write {what}")


def execute(arguments: argparse.Namespace) -> int:
    contents = load_contents(find_journal(arguments.journal))
    output, kind = arguments.output, arguments.kind
    guard = guard_for(output)
    tables = [
        _KINDS[kind][0](summary, guard) if kind else _table(summary, record, contents.journal.path, guard)
        for summary, record in zip(contents.summaries, contents.journal.current, strict=True)
    ]
    if kind and not any(tables):
        raise InputError(_why_empty(kind, contents))
    write_tables(contents.summaries, tables, output, variables_first=not kind)
    return 0


def _why_empty(kind: str, contents: Contents) -> str:
    path = contents.journal.path
    if kind == "parameters":
        return f"{path} has no single best point that is feasible; without --parameters, all are written."
    if not (errors := [summary.uncertainty for summary in contents.summaries if summary.uncertainty]):
        return f"--{kind} needs a fit: a problem with [observed], or with residuals = true."
    if kind == "jacobian":
        return f"{path} has no Jacobian: {errors[0].reason or 'its evaluations are not there'}."
    if any(summary.fit for summary in contents.summaries):
        return "--curves needs [observed]: an objective that returns residuals has no model to write."
    return f"{path} has no residuals of a best point to export."


def _table(summary: Summary, record: Record, journal: Path, guard: Guard) -> Table:
    """Return a problem's history, with each evaluation's number."""
    space, table = record.space, history_table(summary.history, journal, guard)
    numbers = [result.trial for result in record.counted() if space.coordinates(result.x) is not None]
    return table | {free_name("number", table): numbers}
