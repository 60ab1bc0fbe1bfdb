"""What a program gives for a fit: a table, or a list of residuals or of the model's values."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpiopt.data.comparison import Compared, Comparison
from mpiopt.data.returned import TooFewValues
from mpiopt.data.table_comparison import TableComparison
from mpiopt.objectives.command import output, process
from mpiopt.objectives.command.reading import matched_numbers, no_result, not_written, shown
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
    is_table = isinstance(comparison, TableComparison)
    if isinstance(comparison, TableComparison) and (added or not patterns):
        sheets = [sheet for file in files for sheet in _sheets(folder, file)]
        given = _rows(folder, process.STDOUT, patterns) if added else []
        numbers = [number for row in given for number in row]
        model: list[float] | list[list[float]] | None = None
    else:
        rows = _rows(folder, files[0], patterns)
        numbers = [number for row in rows for number in row]
        model = (
            rows if is_table and len(set(map(len, rows))) == 1 else numbers[: max(0, len(numbers) - added)]
        )
    others = numbers[max(0, len(numbers) - added) :]
    if len(others) < added or model == []:
        raise no_result(f"its result has too few numbers for a fit and {added} constraints")
    if not all(map(math.isfinite, others)):
        raise EvaluationFailure(
            Cause.NOT_FINITE, f"exited with code 0, but gave {others} for its constraints"
        )
    try:
        with np.errstate(all="ignore"):
            if isinstance(comparison, TableComparison) and model is None:
                return comparison.compare_text(sheets), others
            return comparison.compare(model, "the program"), others
    except InputError as error:
        raise no_result(str(error)) from None
    except EvaluationFailure as failure:
        # As ever with a command, a result that is cut short is one failure.
        if failure.cause is Cause.INVALID and not isinstance(failure, TooFewValues):
            raise
        cause = Cause.ERROR if failure.cause is Cause.INVALID else failure.cause
        raise EvaluationFailure(cause, f"exited with code 0, but {failure.message}") from None


def _sheets(folder: Path, file: str) -> list[Sheet]:
    try:
        if (path := folder / file).is_file() and is_workbook(str(path)):
            return read_workbook(str(path), "the workbook", None, shown=file)
        return [Sheet(shown(file), _text(folder, file))]
    except InputError as error:
        raise no_result(str(error)) from None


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
        return [matched_numbers(match) for it in patterns for match in _last_matches(text, it, name)]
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
        raise no_result(f"nothing in {name} matches the pattern '{pattern.pattern}'")
    return run
