"""A case's model as a command: from the adjustable parameters to the observations' modelled values."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpiopt.data.comparison import Compared
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.objectives.command import keys, output, own_folder, process
from mpiopt.objectives.command.bound import BoundCommand
from mpiopt.objectives.command.command import Command
from mpiopt.objectives.current_trial import current_trial
from mpiopt.pest.case import Case, FilePair
from mpiopt.pest.fields import Fields
from mpiopt.pest.instructions import Instructions
from mpiopt.pest.mirror import Mirror
from mpiopt.pest.paths import existing, mended
from mpiopt.pest.shell import mend_command, shell_words
from mpiopt.pest.templates import Template
from mpiopt.pest.text import Line
from mpiopt.results.measurements import Vector
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError

_CANNOT_RUN = ("code 126", "code 127")
"""The shell's exit codes for a program that is not executable, or not found."""


class Model(Command):
    """Writes the model's inputs, runs the case's commands through the shell, and reads the outputs.

    `command` replaces the case's own. `inputs` are mirrored along with the case's folder, and `links` are
    shared. These paths, and the other keys of a `Command`, start from `origin`.
    """

    def __init__(
        self,
        case: Case,
        origin: Path,
        command: str | None = None,
        inputs: Any = (),
        links: Any = (),
        **others: Any,
    ) -> None:
        with contextlib.chdir(origin):
            super().__init__(["/bin/sh"], **others)
            extra, shared = _found("input", inputs), _found("link", links)
        self.case = case
        self._base = base = Path(os.path.realpath(case.folder))
        written = _templates(case, base)
        self.fields = Fields(case, written.values())
        self._readers = [
            (
                Instructions(existing(line, case.folder, "instruction file", given), case.delimiters),
                mended(base, name),
            )
            for line, given, name in case.outputs
        ]
        self._positions = _positions(case, [reader for reader, _ in self._readers])
        rows = {observation.name: row for row, observation in enumerate(case.observations)}
        self.forecasts = {name: rows[name] for name in case.forecasts}
        outputs = [name for _, name in self._readers]
        self._given, named = _commands(case, command, base, [*written, *outputs])
        roots = [_root(base, base / name, whole=True) for name in (*written, *outputs)]
        roots += [_root(base, path, whole=False) for path in named if os.path.exists(path)]
        self._inputs = self.mirror = Mirror(base, roots + extra, shared, written, outputs, self.fields)
        for script in filter(os.path.isfile, named):
            own_folder.refuse_fixed_folder(script, base, self.mirror, None)
        self._words = shell_words(self.mirror.inside, self._given)
        self._model_files = [self.mirror.original(name) for name in (*written, *outputs)]

    def __repr__(self) -> str:
        return f"Model({str(self.case.path)!r})"

    def observe(self, folder: Path) -> Vector:
        """Return the modelled value of each observation after a run, and record the forecasts."""
        folder, found = folder / self.mirror.inside, []
        for reader, name in self._readers:
            try:
                with open(folder / mended(folder, name), "rb") as file:
                    found += reader.read(file, name)
            except OSError as error:
                what = "did not write" if isinstance(error, FileNotFoundError) else "left no readable"
                raise EvaluationFailure(
                    Cause.ERROR, f"{what} {name}, which {reader.path.name} reads"
                ) from None
        values: Vector = np.array(found)[self._positions]
        current_trial().record({name: values[row] for name, row in self.forecasts.items()})
        return values

    def _binder(self) -> type[BoundCommand]:
        return _BoundModel

    def _fingerprint(self) -> dict[str, Any]:
        """Return what the modelled values depend on. Measurements, weights and starting values may change."""
        parameters = [
            (name, parameter.scale, parameter.offset, parameter.parent)
            + (() if parameter.adjustable else (parameter.ratio if parameter.parent else parameter.start,))
            for name, parameter in self.case.parameters.items()
        ]
        return {
            "the command": (self._given, sorted(self._env.items())),
            "the fixed, tied and scaled parameters": repr((parameters, self.case.decimal_only)),
            "the output files": repr(([name for _, name in self._readers], self.case.delimiters)),
            **{f"the template of {name}": text for name, text in self.mirror.templates.items()},
            **{reader.path.name: reader.text for reader, _ in self._readers},
        }

    def _named_files(self) -> list[str]:
        return [str(root) for root in self.mirror.roots if not root.is_relative_to(self._base)]

    def _unwatched(self) -> list[str]:
        case = self.case
        own = [case.path, case.path.with_suffix(".par"), case.path.with_suffix(".rei"), *case.tables]
        return [*map(os.path.realpath, own), *map(str, self._model_files)]

    def _filled(self, values: Mapping[str, Any]) -> list[str]:
        return self._words

    def _report(self, what: str, words: list[str], folder: Path) -> str:
        tails = {
            "output": output.tail(folder / process.STDOUT),
            "error": output.tail(folder / process.STDERR),
        }
        if what.endswith(_CANNOT_RUN):
            last = tails["error"].rpartition("\n")[2]
            what += f" ({last}). To run it another way, use --command"
        lines = [
            f"the model {what}",
            *(f"Command: {command}" for command in self._given),
            f"Folder: {folder}",
        ]
        return "\n".join(lines + [f"End of standard {name}:\n{text}" for name, text in tails.items() if text])


class _BoundModel(BoundCommand):
    """A `Model` as one run uses it."""

    _command: Model

    def __init__(self, command: Command, task: Task, settings: Settings) -> None:
        super().__init__(command, task, settings)
        self._command.mirror.list_files(self.folders.root, settings.journal)

    def _check(self, task: Task) -> None:
        self._plain = []
        self.space.round_to({axis.name: self._command.fields.rounding(axis.name) for axis in self.space.free})

    def _read(self, folder: Path) -> tuple[Any, list[float]]:
        return Compared(self._command.observe(folder)), []


def _found(kind: str, given: Any) -> list[Path]:
    paths = [Path(os.path.abspath(os.path.expanduser(entry))) for entry in keys.texts(f"{kind}s", given)]
    for path in paths:
        if not os.path.exists(path):
            raise InputError(f"cannot find the {kind} {path}.")
    return paths


def _templates(case: Case, base: Path) -> dict[str, Template]:
    """Return the templates by the names of the model's input files."""
    written: dict[str, Template] = {}
    pairs: dict[str, FilePair] = {}
    for pair in case.inputs:
        name = mended(base, pair.model_file)
        if pairs.setdefault(name, pair) is not pair:
            raise pair.line.error(f"{name} has a template on line {pairs[name].line.number} already.")
        if os.path.isdir(base / name):
            raise pair.line.error(f"{name} is a folder, and cannot be the model's input file.")
        written[name] = Template(existing(pair.line, case.folder, "template", pair.pest_file))
    # Where the control file and the disk differ in letter case, the model may ask for either.
    for name, pair in pairs.items():
        spelled = os.path.basename(pair.model_file.replace("\\", "/"))
        written.setdefault(os.path.join(os.path.dirname(name), spelled), written[name])
    return written


def _positions(case: Case, readers: Sequence[Instructions]) -> list[int]:
    """Return, for each observation, its position among the values that the instruction files read."""
    positions: dict[str, int] = {}
    lines: list[Line] = []
    wanted = {observation.name for observation in case.observations}
    for name, line in (entry for reader in readers for entry in reader.observations()):
        if name in positions:
            first = lines[positions[name]]
            raise line.error(f"{name} is read already, in {first.path.name}, line {first.number}.")
        if case.checks_names and name not in wanted:
            raise line.error(f"{name} is no observation of {case.path.name}.")
        positions[name] = len(lines)
        lines.append(line)
    for observation in case.observations:
        if observation.name not in positions:
            raise observation.line.error(f"{observation.name} is in no instruction file.")
    return [positions[observation.name] for observation in case.observations]


def _commands(case: Case, command: str | None, base: Path, files: list[str]) -> tuple[list[str], list[Path]]:
    """Return the commands to run, and the files that they name."""
    model_files = {name.lower(): name for name in reversed(files)}
    if command is not None:
        if not keys.text("command", command).strip():
            raise InputError("the command is empty; name a program.")
        text, named = mend_command(command, base, model_files)
        return [text], named
    commands, named = [], []
    for line in case.commands:
        # PEST takes the quotes off a command that is quoted as a whole.
        quoted = line.text[0] in "\"'" and line.text.find(line.text[0], 1) == len(line.text) - 1 > 1
        given = (
            line.text[1:-1]
            if quoted and not os.path.isfile(base / mended(base, line.text[1:-1]))
            else line.text
        )
        try:
            text, paths = mend_command(given, base, model_files)
        except InputError as error:
            raise line.error(str(error)) from None
        commands.append(text)
        named += paths
    return commands, named


def _root(base: Path, path: Path, whole: bool) -> Path:
    """Return what to mirror for a path: the case's folder, or the neighbour of it that holds the path.

    For a file that lies loose in a folder above the case's, `whole` asks for all of that folder.
    """
    path = Path(os.path.normpath(path))
    common = Path(os.path.commonpath([base, path]))
    if common in (base, path) or (whole and path.parent == common):
        return common
    return common / path.relative_to(common).parts[0]
