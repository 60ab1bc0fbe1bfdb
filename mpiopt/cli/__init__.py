"""The command line. Each command is a module with `add_arguments(parser)` and `execute(arguments)`."""

import argparse
import contextlib
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from mpiopt.master.choose_pool import solve
from mpiopt.system.errors import InputError, RunError, WorkerWarning, unknown
from mpiopt.system.launcher import is_first_rank, launched_size
from mpiopt.system.mpi_world import world
from mpiopt.version import VERSION

COMMANDS = {
    "run": "solve a problem file, or resume it",
    "init": "write a problem file and a model to start from",
    "check": "validate a problem file, then evaluate once",
    "evaluate": "run a list of points, and write all their outputs",
    "doctor": "show the MPI library and each rank's cores, and what looks wrong",
    "status": "show a running or finished search from its journal",
    "export": "write a journal's evaluations as CSV",
    "report": "write a journal as one HTML page",
    "include": "print the folder of the C header and the Fortran module",
    "bench": "compare methods on a class of test problems",
}
_ON_EVERY_RANK = ("run", "check", "evaluate", "doctor", "bench")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return 0 (finished), 1 (failed), 2 (bad input) or 75 (interrupted, resumable)."""
    code = _exit_code(argv)
    if code and launched_size()[1] > 1 and "SLURM_STEP_ID" in os.environ:
        # Once one task has failed, srun ends the others, and would report its own signal in place of this.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    return code


def _exit_code(argv: Sequence[str] | None) -> int:
    speaks = is_first_rank()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(list(sys.argv[1:] if argv is None else argv), speaks)
    except (InputError, RunError, ImportError) as error:
        if speaks:
            print(f"mpiopt: error: {error}", file=sys.stderr, flush=True)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        if speaks and str(interrupt):
            print(f"mpiopt: {interrupt}", file=sys.stderr, flush=True)
        return 75
    except BrokenPipeError:  # as under `| head`; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _dispatch(words: list[str], speaks: bool) -> int:
    if words[:1] in (["-h"], ["--help"], ["help"], ["--version"]):
        if speaks:
            print(f"mpiopt {VERSION}" if words[0] == "--version" else _usage())
        return 0
    # A file or a flag in first place means `run`.
    bare = not words or words[0].startswith("-") or "." in words[0] or ":" in words[0]
    name = "run" if bare else words.pop(0)
    if "--bounds" in words[:-1]:  # argparse would take a negative bound for a flag
        at = words.index("--bounds")
        words[at : at + 2] = [f"--bounds={words[at + 1]}"]
    if name in COMMANDS and name not in _ON_EVERY_RANK and not speaks:
        return 0
    try:
        if name not in COMMANDS:
            raise unknown("command", name, COMMANDS)
        command = importlib.import_module(f"mpiopt.cli.{name}")
        parser = _Parser(prog=f"mpiopt {name}", description=f"{COMMANDS[name]}.", allow_abbrev=False)
        command.add_arguments(parser)
        with contextlib.redirect_stdout(sys.stdout if speaks else None):
            # Flags may stand between the two files of `evaluate`.
            parse = parser.parse_known_intermixed_args if name == "evaluate" else parser.parse_known_args
            arguments, extra = parse(words)
        if extra and extra[0].startswith("--"):
            flags = [flag for flag in parser._option_string_actions if flag.startswith("--")]
            raise unknown("flag", extra[0].partition("=")[0], flags)
        if extra:
            parser.error(f"{extra[0]!r} is one argument too many")
    except InputError as error:
        if name not in COMMANDS or name in _ON_EVERY_RANK:
            _fail_together(error)
        raise
    return int(command.execute(arguments))


def _fail_together(error: InputError) -> None:
    """Let the other ranks know of an error: they may be another program, which waits for this one."""

    def prepare() -> NoReturn:
        raise error

    solve(prepare, world(), owns_job=True)


def _usage() -> str:
    commands = "\n".join(f"  {name:10}{summary}" for name, summary in COMMANDS.items())
    return (
        "usage: [mpiexec -n 24] python -m mpiopt [COMMAND] ...\n\n"
        "Global optimization of expensive black-box functions.\n"
        "With no command, it runs ./mpiopt.toml, or else a demo.\n\n"
        f"{commands}\n\n`mpiopt COMMAND --help` tells more."
    )


def _show_warning(
    message: Any, category: type[Warning], filename: str, lineno: int, file: Any = None, line: Any = None
) -> None:
    ours = filename.startswith(os.path.dirname(os.path.dirname(__file__)) + os.sep)
    origin = "mpiopt: warning" if ours else f"{filename}:{lineno}: {category.__name__}"
    if is_first_rank() or category is WorkerWarning:
        print(f"{origin}: {message}", file=sys.stderr, flush=True)
