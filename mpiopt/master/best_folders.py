"""Keep the best evaluation's folder and delete the others. Runs on the master."""

import os
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from mpiopt.box.space import Coordinates
from mpiopt.objectives.command.bound import BoundCommand
from mpiopt.objectives.command.folders import (
    BEST,
    COPIES,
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
from mpiopt.results.trial import Part, Trial
from mpiopt.solver.solver import Solver

FRONT_BATCH = 16
"""Finding a front takes a pass over the history, so it is done once for so many folders."""
_GONE = "The best evaluation's folder is gone; `mpiopt check --at best` makes it again."


class _Owner(NamedTuple):
    """A problem, or one of its experiments."""

    problem: int
    part: Part | None

    def tag(self, x: Coordinates) -> str:
        return point_tag(self.part.point(x) if self.part else x)


class BestFolders:
    """Keeps the folder of each problem's best point, or those of its front, and deletes the others."""

    def __init__(self, solvers: Sequence[Solver], journaled: bool) -> None:
        self._solvers = solvers
        programs = {
            _Owner(problem, part): program
            for problem, solver in enumerate(solvers)
            for part in solver.task.experiments or (None,)
            if isinstance(program := solver.task.of(part).objective.fun, BoundCommand)
        }
        self._folders = {owner: program.folders for owner, program in programs.items()}
        self._keeps_all = {owner for owner, program in programs.items() if program.keeps_all}
        self.in_use = bool(self._folders)
        self._kept: dict[_Owner, list[Path]] = {owner: [] for owner in self._folders}
        self._new: dict[_Owner, list[Path]] = {owner: [] for owner in self._folders}
        self._displaced: set[_Owner] = set()
        """Those that resume with a best point that has no folder, as when a fit is ranked anew."""
        # Deleting gigabytes must not keep workers waiting.
        self._deleter = ThreadPoolExecutor(1, thread_name_prefix="mpiopt")
        # Without a journal's lock, folders that this run was not told of may be another run's.
        for owner, folders in self._folders.items() if journaled else ():
            for folder in folders.own(BEST):
                if solvers[owner.problem].count:
                    self._kept[owner].append(folder)
                else:  # the best of a journal that has been set aside
                    mark(folder, EARLIER)
            self._new[owner] = folders.own(RUNNING)
            if solvers[owner.problem].pending:
                self._new[owner] += _excused(folders, solvers[owner.problem], owner)
            self._settle(owner)
            if solvers[owner.problem].ledger.best >= 0 and not self._kept[owner]:
                self._displaced.add(owner)

    def take(self, trial: Trial) -> None:
        """Decide on the folder of a trial that its solver has been told of."""
        owner, outcome = _Owner(trial.problem, trial.part), trial.outcome
        if owner in self._folders and outcome.folder:
            self._new[owner].append(self._folders[owner].root / outcome.folder)
            if not outcome.objectives or len(self._new[owner]) >= FRONT_BATCH:
                self._settle(owner)
        # One experiment's run may complete a point, which decides on the others' folders.
        for part in self._solvers[trial.problem].task.experiments:
            if self._new.get(other := _Owner(trial.problem, part)):
                self._settle(other)

    def close(self) -> None:
        """Finish the clean-up. Folders of evaluations that were cut short wait for the next run."""
        for owner, folders in self._folders.items():
            self._settle(owner)
            for copies in folders.own(COPIES):
                self._deleter.submit(shutil.rmtree, copies, ignore_errors=True)
        self._deleter.shutdown()

    def mention(self, summaries: Sequence[Summary]) -> None:
        """Add to each problem's ending where its best folder is."""
        for owner, kept in self._kept.items():
            summary, part = summaries[owner.problem], owner.part
            status, message = summary.ending
            if kept := kept or _recorded(summary, f"{part.name}.{FOLDER}" if part else FOLDER):
                if part:
                    summary.folders = [*summary.folders, (part.name, kept[0])]
                else:
                    summary.folder = kept[0]
                if (where := self._where(owner, kept[0], summary.pareto)) not in message:
                    summary.ending = Ending(status, f"{message} {where}")
            elif owner in self._displaced and _GONE not in message:
                summary.ending = Ending(status, f"{message.removesuffix('.')}. {_GONE}")

    def _where(self, owner: _Owner, best: Path, pareto: bool) -> str:
        if owner.part:
            return f"The best runs' files are in {_shown(best.parent.parent)}, by experiment."
        if not pareto:
            return f"The best evaluation's files are in {_shown(best)}"
        root = _shown(self._folders[owner].root)
        if owner in self._keeps_all:
            return f"The evaluations' files are in {root}"
        return f"The front's files are in {root}{os.sep}{BEST}-*"

    def _settle(self, owner: _Owner) -> None:
        rest, kept = self._kept[owner] + self._new[owner], []
        by_point: dict[str, Path] = {}
        for folder in rest:
            by_point.setdefault(tag_of(folder), folder)
        solver = self._solvers[owner.problem]
        for x, _ in solver.best() if rest else ():
            if best := by_point.get(owner.tag(x)):
                rest.remove(best)
                kept.append(best if best.name.startswith(BEST) else mark(best, BEST))
        self._kept[owner], self._new[owner] = kept, []
        undecided = {owner.tag(x) for x in solver.evaluations.points_out()} if owner.part and rest else set()
        for folder in rest:
            if tag_of(folder) in undecided:
                self._new[owner].append(folder)
            elif folder.name.startswith(BEST) and not kept and owner not in self._keeps_all:
                mark(folder, EARLIER)  # there is nothing to take its place
            elif not (owner in self._keeps_all and folder.name.startswith(BEST)):
                self._deleter.submit(shutil.rmtree, folder, ignore_errors=True)


def _recorded(summary: Summary, name: str) -> list[Path]:
    """List the folders of the best evaluations that were made while every folder was kept."""
    paths = [Path(str(outcome.recorded[name])) for _, outcome in summary.best if name in outcome.recorded]
    return [path for path in paths if path.name.startswith(KEPT) and os.path.isdir(path)]


def discard_folder(solvers: Sequence[Solver], trial: Trial) -> None:
    """Delete the folder of a check or a probe that succeeded, for it only repeats an earlier evaluation."""
    program, outcome = solvers[trial.problem].task.of(trial.part).objective.fun, trial.outcome
    if isinstance(program, BoundCommand) and program.keeps_all:
        outcome.recorded.pop(FOLDER, None)  # it differs each time, and the folder stays
    elif isinstance(program, BoundCommand) and outcome.folder:
        shutil.rmtree(program.folders.root / outcome.folder, ignore_errors=True)


def _excused(folders: Folders, solver: Solver, owner: _Owner) -> list[Path]:
    """List the folders of simulators that a job's stop signal killed, whose points now go out again."""
    again = {owner.tag(x) for x in solver.evaluations.points_out()}
    return [folder for folder in folders.own(FAILED) if tag_of(folder) in again]


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
