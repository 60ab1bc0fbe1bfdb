"""The [observed] table of a problem file: what the model is compared with."""

import datetime
import math
import reprlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpiopt.box.variables import is_number
from mpiopt.data.observed import Limit, Observed, Source
from mpiopt.data.table_comparison import TableComparison
from mpiopt.problem_file.table import Table, unquoted
from mpiopt.system.errors import InputError, unknown
from mpiopt.tables.dates import ORDERS
from mpiopt.tables.layout import Layout
from mpiopt.tables.units import seconds_in

LAYOUT_KEYS = ("header", "table", "decimal", "missing")
"""How a file is read. [objective] has them too, for the model's."""
KEYS = (
    "file",
    "sheet",
    *LAYOUT_KEYS,
    "date_order",
    "at",
    "columns",
    "window",
    "mean_over",
    "scale",
    "sigma",
    "weight",
    "estimate_sigma",
    "log",
    "experiment",
)


def make_comparison(table: Table, file: Path, objective: Table, experiment: str = "") -> TableComparison:
    """Check the table's keys, and read the measurements from `file`, or those of one `experiment`."""
    observed = Observed(
        str(file),
        at=_checked(table, "at", _columns) or {},
        columns=_checked(table, "columns", _columns) or {},
        sigma=_checked(table, "sigma", _each(_source)),
        weight=_checked(table, "weight", _each(_source)),
        scale=_checked(table, "scale", _each(_scale)),
        log=table.get("log", bool, False),
        sheet=table.get("sheet", str),
        window=_checked(table, "window", _window),
        mean_over=_checked(table, "mean_over", _period),
        experiment=_checked(table, "experiment", lambda key, given: _experiment(given, experiment)),
        layout=_layout(table),
        model_layout=_layout(objective),
    )
    for key in ("window", "mean_over"):
        if getattr(observed, key) and not observed.at:
            with table.at(key):
                raise InputError(f'{key} needs the column that it goes by, as in at = "time".')
    return TableComparison(observed)


def _checked(table: Table, key: str, check: Callable[[str, Any], Any]) -> Any:
    with table.at(key):
        return check(key, table.get(key)) if key in table else None


def _must_be(key: str, what: str, given: Any) -> InputError:
    return InputError(f"{key} must be {what}; not {reprlib.repr(given)}.")


def _layout(table: Table) -> Layout:
    return Layout(
        header=_checked(table, "header", _header),
        table=_checked(table, "table", _table),
        decimal=_checked(table, "decimal", _decimal) or "",
        missing=_checked(table, "missing", _missing),
        date_order=_checked(table, "date_order", _date_order),
    )


def _header(key: str, given: Any) -> int | None:
    line = {"false": False, "no": False, "true": True, "yes": True}.get(str(given).lower(), unquoted(given))
    if not isinstance(line, int) or (line < 1 and line is not False):
        raise _must_be(key, "the number of a line from 1, or false", given)
    return None if line is True else int(line)


def _table(key: str, given: Any) -> int:
    if type(number := unquoted(given)) is not int or not number:
        raise _must_be(key, "1 for the first, 2 for the second, -1 for the last, and so on", given)
    return number


def _decimal(key: str, given: Any) -> str:
    if given not in (".", ","):
        raise _must_be(key, '"." or ","', given)
    return str(given)


def _missing(key: str, given: Any) -> tuple[str | float, ...]:
    codes = given if isinstance(given, list) else [given]
    if not all(is_number(code) or isinstance(code, str) for code in codes):
        raise _must_be(key, 'a list of numbers and words, such as [-99.99, "n.d."]', given)
    return tuple(codes)


def _date_order(key: str, given: Any) -> str | None:
    if (order := str(given).strip().lower()) and order not in ORDERS:
        raise unknown(key, order, ORDERS)
    return order or None


def _columns(key: str, given: Any) -> dict[str, Any]:
    """Return the model's column for each of the file's. In `at` it may be a list, as a date and its time."""
    pairs: list[tuple[Any, Any]] = []
    for entry in given if isinstance(given, list) else [given]:
        pairs += entry.items() if isinstance(entry, dict) else [(entry, entry)]
    columns = {}
    named = []
    for ours, theirs in pairs:
        split = key == "at" and isinstance(theirs, list) and theirs
        named += [ours, *theirs] if split else [ours, theirs]
        columns[str(ours)] = tuple(theirs) if split else theirs
    if not (named and all(map(_is_column, named))):
        raise _must_be(key, 'a name, a number from 1, a list, or { measured = "modelled" }', given)
    return columns


def _is_column(given: Any) -> bool:
    return (isinstance(given, str) and bool(given.strip())) or (type(given) is int and given > 0)


def _each(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    """Allow one value for all the columns, or a table with one for each."""

    def checked(key: str, given: Any) -> Any:
        if isinstance(given, dict):
            return {name: check(key, value) for name, value in given.items()}
        return check(key, given)

    return checked


def _source(key: str, given: Any) -> Source:
    source = unquoted(given)
    if is_number(source) and (0 < source < math.inf or (key == "weight" and source == 0)):
        return float(source)
    if not (isinstance(source, str) and source.strip()):
        raise _must_be(key, "positive, or the name of a column", given)
    return source


def _scale(key: str, given: Any) -> float:
    if not (is_number(factor := unquoted(given)) and 0 < abs(factor) < math.inf):
        raise _must_be(key, "a number other than 0, or a table such as { flow = 0.001 }", given)
    return float(factor)


def _window(key: str, given: Any) -> tuple[Limit, Limit]:
    ends = [_limit(end) for end in given] if isinstance(given, list) else []
    if len(ends) != 2 or ends[0] is None or ends[1] is None:
        raise _must_be(key, "two numbers or dates, such as [2021-03-01, 2021-09-30]", given)
    return ends[0], ends[1]


def _limit(given: Any) -> Limit | None:
    if isinstance(given, datetime.date | datetime.time):
        return given
    for kind in (datetime.date, datetime.datetime, datetime.time):
        with suppress(ValueError, TypeError):
            if any(mark in given[1:] for mark in "-:"):
                return kind.fromisoformat(given.strip())
    return float(number) if is_number(number := unquoted(given)) and not math.isnan(number) else None


def _period(key: str, given: Any) -> float | str:
    if is_number(length := unquoted(given)) and 0 <= length < math.inf:
        return float(length)
    if (text := str(given).strip().lower()) not in ("month", "year") and not seconds_in(text):
        raise _must_be(key, '"hour", "day", "month", "year", a length such as 0.5 or "6 h", or 0', given)
    return text


def _experiment(given: Any, name: str) -> tuple[str, str] | None:
    if given is False:
        return None
    if not _is_column(given):
        raise _must_be("experiment", "the column that has the experiments' names", given)
    if not name:
        raise InputError("experiment picks the rows of each [[experiment]] by its name, and there is none.")
    return str(given), name
