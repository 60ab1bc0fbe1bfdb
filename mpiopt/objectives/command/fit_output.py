"""What a program gives for a fit: a table, or a list of residuals or of the model's values."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mpiopt.data.comparison import Compared, Comparison
from mpiopt.data.returned import TooFewValues
from mpiopt.data.table_comparison import TableComparison
from mpiopt.objectives.command import output, process
from mpiopt.objectives.command.reading import matched_numbers, no_match, no_result, not_written, shown
from mpiopt.results.measurements import MAX_RESIDUALS
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError
from mpiopt.system.text import read_text
from mpiopt.tables.sheet import MEGABYTES, Sheet
from mpiopt.tables.workbook import is_workbook, read_workbook

_OVERFLOW = re.compile(r"\*{3,}")
"""What Fortran writes for a number that is too wide for its field."""

Patterns = Sequence[re.Pattern[str]]


def read_fit(
    comparison: Comparison, added: int, files: Sequence[str], patterns: Patterns, folder: Path
) -> tuple[Compared, list[float]]:
    """Compare files of the folder, and return the `added` values of the constraints too.

    They end a list of numbers. Beside a table, the patterns or the last lines of standard output give them.
    """
    try:
        if isinstance(comparison, TableComparison) and (added or not patterns):
            sheets = [sheet for file in files for sheet in _sheets(folder, file)]
            rows = _rows(folder, process.STDOUT, patterns) if added else []
            others = _constraints(list(chain(*rows)), added, needed=added)
            return _compared(comparison.compare_text, sheets), others
        rows = _rows(folder, files[0], patterns)
        numbers = list(chain(*rows))
        others = _constraints(numbers, added, needed=added + 1)
        is_table = isinstance(comparison, TableComparison) and len(set(map(len, rows))) == 1
        model = rows if is_table else numbers[: len(numbers) - added]
        return _compared(comparison.compare, model, "the program"), others
    except InputError as error:
        raise no_result(str(error)) from None


def _constraints(numbers: list[float], added: int, needed: int) -> list[float]:
    """Return the last `added` numbers, of at least `needed`."""
    if len(numbers) < needed:
        raise no_result(f"its result has too few numbers for a fit and {added} constraints")
    if not all(map(math.isfinite, others := numbers[len(numbers) - added :])):
        raise no_result(f"gave {others} for its constraints", Cause.NOT_FINITE)
    return others


def _compared(compare: Callable[..., Compared], *given: Any) -> Compared:
    """Compare, and word a failure as the program's. A result that is cut short fails one evaluation only."""
    try:
        with np.errstate(all="ignore"):
            return compare(*given)
    except TooFewValues as failure:
        raise no_result(failure.message) from None
    except EvaluationFailure as failure:
        if failure.cause is Cause.INVALID:
            raise
        raise no_result(failure.message, failure.cause) from None


def _sheets(folder: Path, file: str) -> list[Sheet]:
    if (path := folder / file).is_file() and is_workbook(str(path)):
        return read_workbook(str(path), "the workbook", None, shown=file)
    return [Sheet(shown(file), _text(folder, file))]


def _text(folder: Path, file: str) -> str:
    if not (path := folder / file).is_file():
        raise not_written(shown(file), path.parent)
    try:
        return output.clean(read_text(path, "the file", MEGABYTES)[0].encode())
    except InputError as error:
        raise no_result(str(error).replace(str(path), file)) from None


def _rows(folder: Path, file: str, patterns: Patterns) -> list[list[float]]:
    """Return the numbers of each pattern's last matches, or else of the last lines that hold nothing else."""
    text, name = _text(folder, file), shown(file)
    if patterns:
        return [
            matched_numbers(match) for pattern in patterns for match in _last_matches(text, pattern, name)
        ]
    lines, rows = text.rstrip().split("\n"), []
    for line in reversed(lines[-MAX_RESIDUALS - 1 :]):
        if not (numbers := output.parse_numbers(_OVERFLOW.sub(" nan ", line))):
            break
        rows.append(numbers)
    while rows and not lines[-len(rows)].strip("* "):  # a rule above the numbers
        rows.pop()
    if not rows:
        advice = f"the last line of {name} is no number (a pattern can pick some out)"
        raise no_result(advice if text.strip() else f"{name} is empty")
    return rows[::-1]


def _last_matches(text: str, pattern: re.Pattern[str], name: str) -> list[re.Match[str]]:
    """Return the last match, and those before it as long as no line is skipped."""
    run: list[re.Match[str]] = []
    for match in filter(lambda match: match[0], pattern.finditer(text)):
        if run and text.count("\n", run[-1].end() - 1, match.start()) > 1:
            run = []
        run.append(match)
    if not run:
        raise no_match(name, pattern)
    return run
