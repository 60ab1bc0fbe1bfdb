"""A program as the objective."""

import contextlib
import math
import os
import re
import shlex
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mpiopt.job.amounts import seconds
from mpiopt.objectives.child import fate
from mpiopt.objectives.command import command_line, keys, output, own_folder, process
from mpiopt.objectives.command.folders import DEFAULT_ROOT, FAILED, FOLDER, KEPT, Folders, mark
from mpiopt.objectives.command.formats import fitted
from mpiopt.objectives.command.inputs import Inputs
from mpiopt.objectives.command.placeholders import (
    PLACEHOLDER,
    NoValue,
    Placeholder,
    fill,
    placeholders_in,
    trial_values,
)
from mpiopt.objectives.command.reading import read_result, record_outputs, shown
from mpiopt.objectives.current_trial import current_trial
from mpiopt.objectives.missing_file import unlisted_input
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError, expect, prefixed
from mpiopt.system.full_disk import NO_ROOM, full_disk

_Path = str | os.PathLike[str]
_Result = TypeVar("_Result")
_PLACEMENT = re.compile(r"mpiopt\.(slot|worker)")


class Command:
    """An objective that runs a program, each time in a new folder.

    ``{{name}}`` in the command or a template stands for a variable in at most 20 characters,
    ``{{name:.6e}}`` for it in a format, and ``{{name:w10}}`` for it in exactly 10 characters. The search
    keeps to points that these write exactly. ``{{2 * name}}`` is a formula, and ``{{mpiopt.number}}`` and its
    like are those of `current_trial`. Without names, the variables are ``{{x[0]}}``, ``{{x[1]}}`` and so on.
    A dict given as `args` adds constants. Relative paths start from the working folder of the moment.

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
        A problem file that has ``[observed]`` may list several.
    pattern : str or list of str
        A regular expression whose groups, in its last match, hold the result. By default the result is the
        last line that is not blank. It has several numbers with ``constraints=m`` or `minimize_pareto`.
    timeout : float
        Seconds after which the program is killed and the evaluation fails. By default, `eval_timeout`.
    folder : path
        Where the evaluations' folders go. By default, ``NAME.evaluations`` beside the journal, or without a
        journal ``mpiopt.evaluations``.
    keep : {"best", "all"}
        The successes that keep their folders, as failures always do. With "all", the history records each
        evaluation's ``folder``.
    env : dict
        Variables to add to the program's environment. Their values may have placeholders.
    record : dict
        For each name, a pattern that picks another number or a short text out of the output, to be kept
        beside the value.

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

    # Pickles of the first release lack these.
    _env: Mapping[str, str] = {}
    _record: Mapping[str, re.Pattern[str]] = {}
    _keeps_all = False
    _sharing: Sequence[str] = ()
    _brought_in = ""
    _more_outputs: Sequence[str] = ()

    def __init__(
        self,
        command: str | Sequence[_Path],
        *,
        templates: Sequence[_Path] = (),
        inputs: Sequence[_Path] = (),
        links: Sequence[_Path] = (),
        stdin: _Path | None = None,
        output: _Path | Sequence[_Path] | None = None,
        pattern: str | Sequence[str] | None = None,
        timeout: float | None = None,
        folder: _Path | None = None,
        keep: str = "best",
        env: Mapping[str, Any] | None = None,
        record: Mapping[str, str] | None = None,
    ) -> None:
        self._base = base = Path.cwd()
        self._given = (
            command_line.split(command) if isinstance(command, str) else keys.texts("command", command)
        )
        if not self._given or not self._given[0]:
            raise InputError("the command is empty; name a program.")
        self._patterns = [keys.compiled(text) for text in keys.texts("pattern", pattern)]
        expect("keep", keep, isinstance(keep, str) and keep.lower() in ("best", "all"), '"best" or "all"')
        self._keeps_all = keep.lower() == "all"
        self._env = keys.environment(env)
        self._record = keys.recorded(record, self._keeps_all)
        self._timeout = None if timeout is None else seconds("timeout", timeout)
        self._root = None if folder is None else base / os.path.expanduser(keys.text("folder", folder))
        self._inputs = files = Inputs(
            base, keys.texts("templates", templates), keys.texts("inputs", inputs), keys.texts("links", links)
        )
        outputs = dict.fromkeys(keys.output_file(name, files) for name in keys.texts("output", output))
        self._output, *self._more_outputs = outputs or [process.STDOUT]
        self._stdin = None if stdin is None else os.path.normpath(keys.text("stdin", stdin))
        if self._stdin and self._stdin not in files:
            self._stdin = os.path.join(base, self._stdin)
            if not os.path.isfile(self._stdin):
                raise InputError(f"cannot find the stdin file {self._stdin}.")
        command_line.check_inner_program(self._given, base, files)
        program, *rest = self._given
        arguments, copies = command_line.find_arguments(
            rest, base, files, [self._output, *self._more_outputs]
        )
        self._listed = sorted({*files.copies, *files.links})
        files.copies |= {name: base / name for name in copies}
        if not PLACEHOLDER.search(program):
            program = command_line.find_program(program, base, files, self._env.get("PATH"))
        self._words = [program, *arguments]
        self._sharing = self._bring_in_scripts()

    def __repr__(self) -> str:
        return f"Command({shlex.join(self._given)!r})"

    def __call__(self, x: Any, constants: Mapping[str, Any] | None = None) -> Any:
        """Run the program once, and return its number, or a tuple if there are several.

        A failure raises. Unless all are kept, only a failure leaves its folder behind.
        """
        folders = Folders(self._root or self._base / DEFAULT_ROOT)
        values = {name: fitted(value) for name, value in named_values(x).items()} | dict(constants or {})
        self._check(values)
        numbers, folder = self._run(values, folders.create, self._timeout, partial(self._read, 0, math.inf))
        if not self._keeps_all:
            shutil.rmtree(folder, ignore_errors=True)
        return numbers[0] if len(numbers) == 1 else tuple(numbers)

    def _fingerprint(self) -> dict[str, Any]:
        """Return, by label, the settings that the result depends on."""
        words = [word.replace(f"{self._base}{os.sep}", "") for word in self._given]
        stdin = self._stdin and os.path.basename(self._stdin)
        # A variable that only places a worker, on a GPU say, changes no value.
        env = sorted(item for item in self._env.items() if not _PLACEMENT.search(item[1]))
        outputs = [self._output, *self._more_outputs] if self._more_outputs else self._output
        settings = words, self._patterns, outputs, stdin, self._listed, env, sorted(self._record.items())
        return {"the command": settings, **self._inputs.templates}

    def _named_files(self) -> list[str]:
        """List the program, its standard input, and the templates, inputs and links."""
        given = filter(None, (self._words[0], self._stdin))
        others = [path for path in given if os.path.isabs(path) and os.path.isfile(path)]
        paths = [*self._inputs.originals(), *self._inputs.links.values(), *map(Path, others)]
        return [os.path.normpath(path) for path in paths]

    def _unwatched(self) -> list[str]:
        """List the files beside the command's whose changes do not change its results."""
        return []

    def _binder(self) -> Any:
        """Return the subclass of `BoundCommand` that a subclass needs, if any."""
        return None

    def _bring_in_scripts(self) -> list[str]:
        """Have scripts that change to their own folder run in the evaluation's. Return those that cannot."""
        files, sharing = self._inputs, []
        listed = [
            name for name in (*files.templates, *self._listed) if name not in (self._stdin, *files.links)
        ]
        for index, (given, word) in enumerate(zip(self._given, self._words, strict=True)):
            linked = files.link_over(word)
            on_path = index == 0 and "/" not in given and word != str(self._base / given) and not linked
            if on_path or not (linked or os.path.isabs(word)):
                continue
            script = files.links[linked] / Path(word).relative_to(linked) if linked else Path(word)
            script = Path(os.path.normpath(script))
            if not os.path.isfile(script):
                continue
            own_folder.refuse_fixed_folder(script, self._base, files, self._stdin)
            if ground := own_folder.own_ground(script, self._base, files):
                if inside := own_folder.bring_in(script, ground, self._base, files, listed):
                    self._words[index] = inside
                    self._brought_in = given
                elif linked != os.path.normpath(word):
                    sharing.append(given)
        return sharing

    def _check(self, values: Mapping[str, Any]) -> list[Placeholder]:
        """Return the placeholders. Refuse any that these values cannot fill, and a missing program."""
        values, found = {**trial_values(), **values}, []
        texts = [("the command", word) for word in self._words]
        texts += [(f"the template {name}", text) for name, text in self._inputs.templates.items()]
        for where, text in texts + [(f"env {name}", text) for name, text in self._env.items()]:
            with prefixed(f"in {where}: "):
                for placeholder in placeholders_in(text, values):
                    with contextlib.suppress(NoValue):  # other points may have one
                        placeholder.text(placeholder.value(values))
                    found.append(placeholder)
        with contextlib.suppress(NoValue):
            self._filled(values)
        return list({placeholder.written: placeholder for placeholder in found}.values())

    def _filled(self, values: Mapping[str, Any]) -> list[str]:
        words = [fill(word, values) for word in self._words]
        if words[0] != self._words[0]:
            words[0] = command_line.find_program(words[0], self._base, self._inputs, self._env.get("PATH"))
        return words

    def _run(
        self,
        values: Mapping[str, Any],
        create: Callable[[], Path],
        timeout: float | None,
        read: Callable[[Path], _Result],
    ) -> tuple[_Result, Path]:
        """Run the program in a new folder. Return what `read` finds there and the folder, or fail."""
        deadline = time.monotonic() + (timeout or math.inf)
        values, words, folder = {**trial_values(), **values}, self._words, create()
        try:
            try:
                words = self._filled(values)
                environment = {name: fill(text, values) for name, text in self._env.items()}
                self._inputs.place(folder, values)
                for name in (self._output, *self._more_outputs):
                    (folder / name).unlink(missing_ok=True)  # a copied folder may hold an old one
                code = process.run(words, folder, self._stdin, deadline, environment)
            except InputError as error:
                cause = Cause.NOT_FINITE if isinstance(error, NoValue) else Cause.ERROR
                raise EvaluationFailure(cause, f"was not started, as {error}") from None
            except OSError as error:
                if error.errno in NO_ROOM:
                    shutil.rmtree(folder, ignore_errors=True)
                    raise EvaluationFailure(Cause.CANCELLED, full_disk(folder)) from None
                raise EvaluationFailure(Cause.ERROR, _why_not_started(error, words[0])) from None
            if code != 0:
                with contextlib.suppress(EvaluationFailure):  # its output may end in the middle of anything
                    record_outputs(folder, self._output, self._record)
            if code is None:
                raise EvaluationFailure(Cause.TIMEOUT, f"timed out after {timeout:g} s")
            if code:
                raise EvaluationFailure(Cause.CRASH if code < 0 else Cause.ERROR, fate(code))
            record_outputs(folder, self._output, self._record)
            result = read(folder)
        except EvaluationFailure as failure:
            if failure.cause is Cause.CANCELLED:
                raise
            folder = self._leave(folder, FAILED)
            if failure.cause is Cause.INVALID:
                raise EvaluationFailure(failure.cause, f"{failure.message} See {folder}.") from None
            raise EvaluationFailure(failure.cause, self._report(failure.message, words, folder)) from None
        if self._keeps_all:
            folder = self._leave(folder, f"{KEPT}{current_trial().number:05d}")
        return result, folder

    def _leave(self, folder: Path, state: str) -> Path:
        folder = mark(folder, state)
        if self._keeps_all:
            current_trial().record({FOLDER: folder})
        return folder

    def _read(self, least: int, most: float, folder: Path) -> list[float]:
        return read_result(folder / self._output, shown(self._output), self._patterns, least, most)

    def _report(self, what: str, words: list[str], folder: Path) -> str:
        # The first line is the same for all points that fail alike, so that failures can be grouped.
        lines = [f"{os.path.basename(words[0])} {what}", f"Command: {shlex.join(words)}"]
        ends = {"standard output": process.STDOUT, "standard error": process.STDERR}
        if self._output not in ends.values():
            ends[self._output] = self._output
        tails = {name: output.tail(folder / file) for name, file in ends.items()}
        lines[0] += unlisted_input("\n".join(tails.values()), self._base, folder)
        lines.append(f"Folder: {folder}")
        if self._brought_in:
            lines.append(
                f"{self._brought_in} works in its own folder and was copied: list what it needs under inputs."
            )
        return "\n".join(lines + [f"End of {name}:\n{text}" for name, text in tails.items() if text])


def named_values(x: Any) -> dict[str, Any]:
    """Return a point's values by the names of their placeholders."""
    if isinstance(x, Mapping):
        return dict(x)
    return {f"x[{i}]": value for i, value in enumerate(np.ravel(x).tolist())}


def _why_not_started(error: OSError, program: str) -> str:
    if error.filename == program:
        return f"could not be started: {error.strerror}. If it is a script, check its #! line and line ends"
    return f"could not be started: {error}"
