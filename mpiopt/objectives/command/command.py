"""A program as the objective."""

import math
import os
import re
import reprlib
import shlex
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpiopt.job.settings import seconds
from mpiopt.objectives.child import fate
from mpiopt.objectives.command import command_line, output, process
from mpiopt.objectives.command.folders import DEFAULT_ROOT, FAILED, Folders, mark
from mpiopt.objectives.command.inputs import Inputs
from mpiopt.objectives.command.placeholders import PLACEHOLDER, fill
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError

_Path = str | os.PathLike[str]


class Command:
    """An objective that runs a program, each time in a new folder.

    ``{{name}}`` in the command or a template stands for a variable at full precision, and ``{{name:.6e}}``
    for it in a format. Without names, the variables are ``{{x[0]}}``, ``{{x[1]}}`` and so on. A dict given
    as `args` adds constants. Relative paths start from the working folder of the moment.

    Parameters
    ----------
    command : str or list of str
        The program and its arguments. No shell runs it, and a value always stays one argument.
    templates : list of paths
        Files that are copied into the folder with their placeholders filled in.
    inputs : list of paths
        Files and folders that are copied as they are.
    links : list of paths
        Files and folders that are linked instead, for those that are large and only read.
    stdin : path
        A template or another file, as the program's standard input.
    output : path
        The file, written by the program in its folder, that holds the result. By default, standard output.
    pattern : str or list of str
        A regular expression whose groups, in its last match, hold the result. By default the result is the
        last line that is not blank. It has several numbers with ``constraints=m`` or `minimize_pareto`.
    timeout : float
        Seconds after which the program is killed and the evaluation fails. By default, `eval_timeout`.
    folder : path
        Where the evaluations' folders go. By default, ``NAME.evaluations`` beside the journal, or without a
        journal ``mpiopt.evaluations``. A failed evaluation keeps its folder, and so does the best.

    Raises
    ------
    ValueError
        If the program or a file is missing. An unknown placeholder is reported when the search starts.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as scratch:
    ...     Command("echo misfit = {{a:.1e}}", pattern=r"misfit = (\\S+)", folder=scratch)({"a": 1234})
    1200.0
    """

    def __init__(
        self,
        command: str | Sequence[_Path],
        *,
        templates: Sequence[_Path] = (),
        inputs: Sequence[_Path] = (),
        links: Sequence[_Path] = (),
        stdin: _Path | None = None,
        output: _Path | None = None,
        pattern: str | Sequence[str] | None = None,
        timeout: float | None = None,
        folder: _Path | None = None,
    ) -> None:
        self._base = base = Path.cwd()
        self._given = command_line.split(command) if isinstance(command, str) else _texts("command", command)
        if not self._given or not self._given[0]:
            raise InputError("the command is empty; name a program.")
        self._patterns = [_compiled(text) for text in _texts("pattern", pattern)]
        self._timeout = None if timeout is None else seconds("timeout", timeout)
        self._root = None if folder is None else base / os.path.expanduser(_text("folder", folder))
        self._inputs = files = Inputs(
            base, _texts("templates", templates), _texts("inputs", inputs), _texts("links", links)
        )
        self._output = process.STDOUT if output is None else _checked_output(_text("output", output), files)
        self._stdin = None if stdin is None else os.path.normpath(_text("stdin", stdin))
        if self._stdin and self._stdin not in files:
            self._stdin = os.path.join(base, self._stdin)
            if not os.path.isfile(self._stdin):
                raise InputError(f"cannot find the stdin file {self._stdin}.")
        command_line.check_inner_program(self._given, base, files)
        program, *rest = self._given
        arguments, copies = command_line.find_arguments(rest, base, files, [self._output])
        self._listed = sorted({*files.copies, *files.links})
        files.copies |= {name: base / name for name in copies}
        if not PLACEHOLDER.search(program):
            program = command_line.find_program(program, base, files)
        self._words = [program, *arguments]

    def __repr__(self) -> str:
        return f"Command({shlex.join(self._given)!r})"

    def __call__(self, x: Any, constants: Mapping[str, Any] | None = None) -> Any:
        """Run the program once, and return its number, or a tuple if there are several.

        Only a failure, which raises, leaves its folder behind.
        """
        folders = Folders(self._root or self._base / DEFAULT_ROOT)
        values = named_values(x) | dict(constants or {})
        self._check(values)
        numbers, folder = self._run(values, folders.create, self._timeout, 0, math.inf)
        shutil.rmtree(folder, ignore_errors=True)
        return numbers[0] if len(numbers) == 1 else tuple(numbers)

    def _fingerprint(self) -> tuple[Any, ...]:
        words = [word.replace(f"{self._base}{os.sep}", "") for word in self._given]
        patterns = [pattern.pattern for pattern in self._patterns]
        stdin = self._stdin and os.path.basename(self._stdin)
        return words, patterns, self._output, stdin, dict(self._inputs.templates), self._listed

    def _check(self, values: Mapping[str, Any]) -> None:
        """Refuse placeholders that these values cannot fill, and a program that they do not lead to."""
        texts = [("the command", word) for word in self._words]
        for where, text in texts + [
            (f"the template {name}", it) for name, it in self._inputs.templates.items()
        ]:
            try:
                fill(text, values)
            except InputError as error:
                raise InputError(f"in {where}: {error}") from None
        self._filled(values)

    def _filled(self, values: Mapping[str, Any]) -> list[str]:
        words = [fill(word, values) for word in self._words]
        if words[0] != self._words[0]:
            words[0] = command_line.find_program(words[0], self._base, self._inputs)
        return words

    def _run(
        self,
        values: Mapping[str, Any],
        create: Callable[[], Path],
        timeout: float | None,
        least: int,
        most: float,
    ) -> tuple[list[float], Path]:
        """Return from `least` to `most` numbers and the folder that they came from, or fail."""
        deadline = time.monotonic() + (timeout or math.inf)
        words, folder = self._filled(values), create()
        try:
            try:
                self._inputs.place(folder, values)
                (folder / self._output).unlink(missing_ok=True)  # a copied folder may hold an old one
                code = process.run(words, folder, self._stdin, deadline)
            except OSError as error:
                raise EvaluationFailure(Cause.ERROR, _why_not_started(error, words[0])) from None
            if code is None:
                raise EvaluationFailure(Cause.TIMEOUT, f"timed out after {timeout:g} s")
            if code:
                raise EvaluationFailure(Cause.CRASH if code < 0 else Cause.ERROR, fate(code))
            return self._read(folder, least, most), folder
        except EvaluationFailure as failure:
            if failure.cause is Cause.CANCELLED:
                raise
            raise EvaluationFailure(failure.cause, self._report(failure.message, words, folder)) from None

    def _read(self, folder: Path, least: int, most: float) -> list[float]:
        path, numbers = folder / self._output, []
        name = "its output" if self._output == process.STDOUT else self._output
        if not path.is_file():
            raise _no_result(f"did not write {name}")
        for pattern in self._patterns:
            if (text := output.last_match(path, pattern)) is None:
                raise _no_result(f"nothing in {name} matches the pattern '{pattern.pattern}'")
            if not (found := output.parse_numbers(text)):
                raise _no_result(f"the pattern '{pattern.pattern}' found {text[:60]!r}, which is no number")
            numbers += found
        if not self._patterns and not (numbers := output.parse_numbers(line := output.last_line(path))):
            advice = f"the last line of {name} is no number (a pattern can pick one out)"
            raise _no_result(advice if line else f"{name} is empty")
        for number in numbers:
            if not math.isfinite(number):
                raise EvaluationFailure(Cause.NOT_FINITE, f"exited with code 0, but gave {number}")
        if not least <= len(numbers) <= most:
            wanted = f"{least} or more" if most > least else least
            raise _no_result(f"the count of numbers in its result is {len(numbers)}, not {wanted}")
        return numbers

    def _report(self, what: str, words: list[str], folder: Path) -> str:
        # The first line is the same for all points that fail alike, so that failures can be grouped.
        lines = [f"{os.path.basename(words[0])} {what}", f"Command: {shlex.join(words)}"]
        ends = {"standard output": process.STDOUT, "standard error": process.STDERR}
        if self._output not in ends.values():
            ends[self._output] = self._output
        tails = {name: output.tail(folder / file) for name, file in ends.items()}
        lines.append(f"Folder: {mark(folder, FAILED)}")
        return "\n".join(lines + [f"End of {name}:\n{text}" for name, text in tails.items() if text])


def named_values(x: Any) -> dict[str, Any]:
    """Return a point's values by the names of their placeholders."""
    if isinstance(x, Mapping):
        return dict(x)
    return {f"x[{i}]": value for i, value in enumerate(np.ravel(x).tolist())}


def _no_result(why: str) -> EvaluationFailure:
    return EvaluationFailure(Cause.ERROR, f"exited with code 0, but {why}")


def _why_not_started(error: OSError, program: str) -> str:
    if error.filename == program:
        return f"could not be started: {error.strerror}. If it is a script, check its #! line and line ends"
    return f"could not be started: {error}"


def _text(key: str, given: Any) -> str:
    text = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(text, str) or "\0" in text:
        raise InputError(f"{key} must be text, not {reprlib.repr(given)}.")
    return text


def _texts(key: str, given: Any) -> list[str]:
    entries = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return [_text(key, entry) for entry in entries]


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"the pattern '{pattern}' is not a regular expression: {error}.") from None


def _checked_output(given: str, inputs: Inputs) -> str:
    name = os.path.normpath(given)
    if os.path.isabs(name) or name.split(os.sep)[0] in (".", "..") or inputs.link_over(name):
        raise InputError(f"output must be a file in the evaluation's own folder, and {given} is not.")
    if PLACEHOLDER.search(name):
        raise InputError(f"output cannot have a placeholder, as {given} does; each folder is new anyway.")
    if inputs.source(name):
        raise InputError(f"{name} cannot be both an input and the output: its old contents might be read.")
    return name
