"""The [observed] table of a problem file: what the model is compared with."""

import math
import reprlib
from pathlib import Path
from typing import Any

from mpiopt.box.variables import is_number
from mpiopt.job.observed_file import Observed
from mpiopt.job.table_comparison import TableComparison
from mpiopt.problem_file.table import Table, on_line, unquoted
from mpiopt.system.errors import InputError, unknown
from mpiopt.tables.dates import ORDERS

KEYS = ("file", "sheet", "at", "columns", "sigma", "log", "date_order")


def make_comparison(table: Table, file: Path) -> TableComparison:
    """Check the table's keys, and read the measurements from `file`."""
    with on_line(table.line("at")):
        at = _columns(table, "at", split=True)
        if len(at) > 2 or len(Observed("", at).model_at) > 2:
            raise InputError("at names one column, or two that hold a date and its time.")
    with on_line(table.line("columns")):
        columns = _columns(table, "columns")
    with on_line(table.line("sigma")):
        sigma = table.get("sigma")
        if isinstance(sigma, dict):
            sigma = {name: _sigma(it) for name, it in sigma.items()}
        elif sigma is not None:
            sigma = _sigma(sigma)
    with on_line(table.line("date_order")):
        order = table.get("date_order", str, "").strip().lower() or None
        if order and order not in ORDERS:
            raise unknown("date_order", order, ORDERS)
    log, sheet = table.get("log", bool, False), table.get("sheet", str)
    return TableComparison(Observed(str(file), at, columns, sigma, log, sheet, order))


def _columns(table: Table, key: str, split: bool = False) -> dict[str, Any]:
    """Return the model's column for each of the file's that a key names. `split` allows a list."""
    if (given := table.get(key)) is None:
        return {}
    entries = given if isinstance(given, list) else [given]
    pairs = [pair for it in entries for pair in (it.items() if isinstance(it, dict) else [(it, it)])]
    pairs = [(ours, tuple(it) if split and isinstance(it, list) and it else it) for ours, it in pairs]
    if not pairs or not all(_is_name(ours) and _is_column(it) for ours, it in pairs):
        raise InputError(
            f'{key} must be a name, a list, or {{ measured = "modelled" }}; not {reprlib.repr(given)}.'
        )
    return dict(pairs)


def _is_column(given: Any) -> bool:
    if isinstance(given, tuple):
        return all(map(_is_column, given))
    return _is_name(given) or (type(given) is int and given > 0)


def _is_name(given: Any) -> bool:
    return isinstance(given, str) and bool(given.strip())


def _sigma(given: Any) -> float | str:
    sigma = unquoted(given)
    if is_number(sigma) and 0 < sigma < math.inf:
        return float(sigma)
    if not _is_name(sigma):
        raise InputError(f"sigma must be positive, or the name of a column; not {reprlib.repr(given)}.")
    return str(sigma)
