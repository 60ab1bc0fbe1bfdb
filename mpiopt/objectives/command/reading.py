"""What a program's output says: the numbers of its result, and the other outputs to record."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from mpiopt.data.returned import invalid
from mpiopt.objectives.command import output, process
from mpiopt.objectives.command.cuts import REACH, cut_number
from mpiopt.objectives.current_trial import current_trial
from mpiopt.results.outcome import Cause, EvaluationFailure, Recorded
from mpiopt.system.text import printable


def read_result(
    path: Path, name: str, patterns: Sequence[re.Pattern[str]], least: int, most: float
) -> list[float]:
    """Return from `least` to `most` numbers of a file, which messages call `name`, or fail."""
    numbers = []
    if not path.is_file():
        raise not_written(name, path.parent)
    for pattern in patterns:
        if (match := output.last_match(path, pattern)) is None:
            raise no_match(name, pattern)
        numbers += matched_numbers(match)
    if not patterns and not (numbers := output.parse_numbers(line := output.last_line(path))):
        advice = f"the last line of {name} is no number (a pattern can pick one out)"
        raise no_result(advice if line else f"{name} is empty")
    for number in numbers:
        if not math.isfinite(number):
            raise no_result(f"gave {number}", Cause.NOT_FINITE)
    if not least <= len(numbers) <= most:
        wanted = f"{least} or more" if most > least else least
        raise no_result(f"the count of numbers in its result is {len(numbers)}, not {wanted}")
    return numbers


def matched_numbers(match: re.Match[str]) -> list[float]:
    """Return the numbers that a pattern has picked out, or fail."""
    _refuse_cut(match)
    if not (numbers := output.parse_numbers(text := output.captured(match))):
        raise no_result(f"the pattern '{match.re.pattern}' found {text[:60]!r}, which is no number")
    return numbers


def record_outputs(folder: Path, result_file: str, patterns: Mapping[str, re.Pattern[str]]) -> None:
    """Record what each pattern finds in the result's file, or else in standard output."""
    paths = [
        path for name in dict.fromkeys([result_file, process.STDOUT]) if (path := folder / name).is_file()
    ]
    for name, pattern in patterns.items():
        match = next(filter(None, (output.last_match(path, pattern) for path in paths)), None)
        current_trial().record({name: match and _number_or_text(match)})


def _number_or_text(match: re.Match[str]) -> Recorded:
    text = output.captured(match).strip()
    numbers = output.parse_numbers(text)
    if numbers:
        _refuse_cut(match)
    if len(numbers) != 1 or re.fullmatch(r"0[0-9]+", text):  # 007 is a label
        return text
    return int(text) if re.fullmatch(r"[-+]?[0-9]{1,18}", text) else numbers[0]


def _refuse_cut(match: re.Match[str]) -> None:
    spans = output.spans(match)
    if number := cut_number(match, spans):
        text, start, end = match.string, spans[0][0], spans[-1][1]
        before, after = text[max(0, start - REACH) : start], text[end : end + REACH]
        line = before.rpartition("\n")[2] + text[start:end][: 4 * REACH] + after.partition("\n")[0]
        remedy = (
            "Have the program write it with no comma" if "," in number else r"Take all of it, as (\S+) does"
        )
        raise invalid(
            printable(
                f"the pattern '{match.re.pattern}' takes {output.captured(match)[:60]!r}, which cuts the "
                f"number {number} in the line '{line.strip()}'. {remedy}."
            )
        )


def shown(file: str) -> str:
    """Return what messages call a file of an evaluation's folder."""
    return "its output" if file == process.STDOUT else file


def not_written(name: str, folder: Path) -> EvaluationFailure:
    """Make the failure for a missing file, and name the latest files beside it, since one may be meant."""
    try:
        files = sorted((-path.stat().st_mtime, path.name) for path in folder.iterdir() if path.is_file())
    except OSError:
        files = []
    found = ", ".join([file for _, file in files if not file.startswith((".", "mpiopt."))][:5])
    others = f"; the latest files there are {printable(found)}" if found else ""
    return no_result(f"did not write {name}{others}")


def no_match(name: str, pattern: re.Pattern[str]) -> EvaluationFailure:
    """Make the failure for a pattern that finds nothing in a file."""
    return no_result(f"nothing in {name} matches the pattern '{pattern.pattern}'")


def no_result(why: str, cause: Cause = Cause.ERROR) -> EvaluationFailure:
    """Make the failure of a program that seemed to succeed."""
    return EvaluationFailure(cause, f"exited with code 0, but {why}")
