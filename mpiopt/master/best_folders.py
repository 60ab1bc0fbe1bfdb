"""The master's part in a command's clean-up: only it knows which success is the best of all."""

import os
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mpiopt.objectives.command.bound import BoundCommand
from mpiopt.objectives.command.folders import (
    BEST,
    EARLIER,
    FAILED,
    FOLDER,
    KEPT,
    RUNNING,
    Folders,
    mark,
    point_tag,
    tag_of,
)
from mpiopt.results.result import Ending, Summary
from mpiopt.results.trial import Trial
from mpiopt.solver.solver import Solver

FRONT_BATCH = 16
"""Finding a front takes a pass over the history, so it is done once for so many folders."""


class BestFolders:
    """Keeps the folder of each problem's best point, or those of its front, and deletes the others."""

    def __init__(self, solvers: Sequence[Solver], journaled: bool) -> None:
        self._solvers = solvers
        programs = {
            index: program
            for index, solver in enumerate(solvers)
            if isinstance(program := solver.task.objective.fun, BoundCommand)
        }
        self._folders = {index: program.folders for index, program in programs.items()}
        self._keeps_all = {index for index, program in programs.items() if program.keeps_all}
        self.in_use = bool(self._folders)
        self._kept: dict[int, list[Path]] = {index: [] for index in self._folders}
        self._new: dict[int, list[Path]] = {index: [] for index in self._folders}
        # Deleting gigabytes must not keep workers waiting.
        self._deleter = ThreadPoolExecutor(1, thread_name_prefix="mpiopt")
        # Without a journal's lock, folders that this run was not told of may be another run's.
        for index, folders in self._folders.items() if journaled else ():
            for folder in folders.own(BEST):
                if solvers[index].ledger.count:
                    self._kept[index].append(folder)
                else:  # the best of a journal that has been set aside
                    mark(folder, EARLIER)
            self._new[index] = folders.own(RUNNING)
            if solvers[index].pending:
                self._new[index] += _excused(folders, solvers[index])
            self._settle(index)

    def take(self, trial: Trial) -> None:
        """Decide on the folder of a trial that its solver has been told of."""
        index, outcome = trial.problem, trial.outcome
        if index in self._folders and outcome.message and not outcome.cause:
            self._new[index].append(self._folders[index].root / outcome.message)
            outcome.message = ""
            if not outcome.objectives or len(self._new[index]) >= FRONT_BATCH:
                self._settle(index)

    def close(self) -> None:
        """Finish the clean-up. Folders of evaluations that were cut short wait for the next run."""
        for index in self._folders:
            self._settle(index)
        self._deleter.shutdown()

    def mention(self, summaries: Sequence[Summary]) -> None:
        """Add to each problem's ending where its best folder is."""
        for index, kept in self._kept.items():
            summary, ending = summaries[index], summaries[index].ending
            if kept := kept or _recorded(summary):
                summary.folder = kept[0]
                if summary.pareto and index in self._keeps_all:
                    where = f"evaluations' files are in {_shown(self._folders[index].root)}"
                elif summary.pareto:
                    where = f"front's files are in {_shown(self._folders[index].root)}{os.sep}{BEST}-*"
                else:
                    where = f"best evaluation's files are in {_shown(kept[0])}"
                summary.ending = Ending(ending.status, f"{ending.message} The {where}")

    def _settle(self, index: int) -> None:
        rest, kept = self._kept[index] + self._new[index], []
        by_point: dict[str, Path] = {}
        for folder in rest:
            by_point.setdefault(tag_of(folder), folder)
        for x, _ in self._solvers[index].best() if rest else ():
            if best := by_point.get(point_tag(x)):
                rest.remove(best)
                kept.append(best if best.name.startswith(BEST) else mark(best, BEST))
        self._kept[index], self._new[index] = kept, []
        for folder in rest:
            if not (index in self._keeps_all and folder.name.startswith(BEST)):
                self._deleter.submit(shutil.rmtree, folder, ignore_errors=True)


def _recorded(summary: Summary) -> list[Path]:
    """List the folders of the best evaluations that were made while every folder was kept."""
    paths = [Path(str(it.recorded[FOLDER])) for _, it in summary.best if FOLDER in it.recorded]
    return [path for path in paths if path.name.startswith(KEPT) and os.path.isdir(path)]


def discard_folder(solvers: Sequence[Solver], trial: Trial) -> None:
    """Delete the folder of a check or a probe that succeeded, for it only repeats an earlier evaluation."""
    program, outcome = solvers[trial.problem].task.objective.fun, trial.outcome
    if isinstance(program, BoundCommand) and program.keeps_all:
        outcome.recorded.pop(FOLDER, None)  # it differs each time, and the folder stays
    elif isinstance(program, BoundCommand) and outcome.message and not outcome.cause:
        shutil.rmtree(program.folders.root / outcome.message, ignore_errors=True)


def _excused(folders: Folders, solver: Solver) -> list[Path]:
    """List the folders of simulators that a job's stop signal killed, whose points now go out again."""
    again = {point_tag(x) for x in solver.points_out()}
    return [folder for folder in folders.own(FAILED) if tag_of(folder) in again]


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
