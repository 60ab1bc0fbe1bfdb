"""The runs of a fit's experiments, and the outcomes of whole points that are joined from them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from mpiopt.box.space import Coordinates, Space
from mpiopt.data.joined import joined_columns
from mpiopt.data.likelihood import Likelihood
from mpiopt.results.history import Ledger
from mpiopt.results.outcome import Outcome, Recorded
from mpiopt.results.result import Summary
from mpiopt.results.trial import Part, Run
from mpiopt.results.vectors import OnDisk, Vector

Key = tuple[str, tuple[float, ...], int]
"""An experiment, the variables that it depends on, and for a noisy model which of that point's draws."""


class Runs:
    """A run serves every point that has its variables, unless the model is noisy.

    `likelihoods` has each experiment's own, or None for a prediction.
    """

    def __init__(self, space: Space, likelihoods: Mapping[Part, Likelihood | None], noisy: bool) -> None:
        self.parts = {part.name: part for part in likelihoods}
        self.fitted = [part for part in likelihoods if not part.predicts]
        self.made: list[tuple[Run, int]] = []
        """Each run with its draw, in the order in which they came."""
        self.failures = 0
        self._space, self._likelihoods, self._noisy = space, likelihoods, noisy
        self._outcomes: dict[Key, Outcome] = {}
        self._draws: Counter[tuple[float, ...]] = Counter()

    def key(self, part: Part, x: Coordinates, draw: int) -> Key:
        """Return what the runs that can stand for each other have in common."""
        return part.name, tuple(x if self._noisy else part.point(x)), draw

    def has(self, key: Key) -> bool:
        """Tell whether such a run has been made."""
        return key in self._outcomes

    def next_draw(self, x: Coordinates) -> int:
        """Return the draw of a new evaluation of a point, which is always 0 for an exact model."""
        if not self._noisy:
            return 0
        self._draws[tuple(x)] += 1
        return self._draws[tuple(x)] - 1

    def add(self, run: Run, draw: int) -> None:
        """Take a finished run."""
        self.made.append((run, draw))
        self.failures += run.outcome.cause is not None
        outcome = run.outcome
        lost = outcome.has_value and outcome.outputs is None and not run.part.predicts
        # A run that lacks its outputs or some of its constraints has to be made again.
        if not (lost or outcome.partial or any(map(math.isnan, outcome.constraints))):
            self._outcomes[self.key(run.part, run.x, draw)] = outcome

    def restore(self, runs: Iterable[Run]) -> list[Run]:
        """Take a journal's runs. Return the last run of each complete point, with the joined outcome."""
        last: dict[tuple[tuple[float, ...], int], Run] = {}
        for run in runs:
            draw = 0
            while self._noisy and self.has(self.key(run.part, run.x, draw)):
                draw += 1
            self.add(run, draw)
            self._draws[tuple(run.x)] = max(self._draws[tuple(run.x)], draw + 1)
            if not run.part.predicts:
                last[tuple(run.x), draw] = run
        joined = ((run, run.outcome if run.outcome.partial else self.joined(*at)) for at, run in last.items())
        return [run._replace(outcome=outcome) for run, outcome in joined if outcome]

    def nearly_best(self) -> Coordinates | None:
        """Return the best of the points that most experiments have been run at, by those experiments."""

        def rank(run_and_draw: tuple[Run, int]) -> tuple[int, float]:
            found = self._at(run_and_draw[0].x, run_and_draw[1], self.fitted).values()
            values = [outcome.value for outcome in found if outcome.has_value and outcome.feasible]
            return -len(values), sum(values)

        best = min(self.made, key=rank, default=None)
        return best[0].x if best and rank(best)[0] else None

    def joined(self, x: Coordinates, draw: int) -> Outcome | None:
        """Return a point's raw outcome, or None if that depends on a run that has not been made."""
        found = self._at(x, draw, self.fitted)
        recorded = dict(_recorded(self._at(x, draw, self.parts.values())))
        for part, outcome in found.items():
            if outcome.cause:
                message = f"experiment {part.name!r}: {outcome.message}"
                return Outcome(cause=outcome.cause, message=message, recorded=recorded)
            if not outcome.has_value:  # a constraint's function has kept the model from being called
                return Outcome(constraints=_interleaved([outcome.constraints] * len(self.fitted)))
        if len(found) < len(self.fitted):
            return None
        whole = Outcome(recorded=recorded)
        whole.constraints = _interleaved([outcome.constraints for outcome in found.values()])
        whole.equalities = _interleaved([outcome.equalities for outcome in found.values()])
        pieces = [(self._likelihoods[part], outcome.outputs) for part, outcome in found.items()]
        sized = [(own, outputs) for own, outputs in pieces if own and outputs is not None]
        if len(sized) < len(pieces):  # a journal has lost an experiment's measurements
            return None
        whole.outputs = OnDisk(
            lambda: np.concatenate(
                [
                    np.asarray(outputs) if own.measurements else own.residuals(np.asarray(outputs))
                    for own, outputs in sized
                ]
            ),
            sum(len(outputs) for _, outputs in sized),
        )
        whole.curves = {
            (f"{part.name}.{column}", label): rows
            for part, outcome in found.items()
            for (column, label), rows in (outcome.curves or {}).items()
        }
        whole.notes = tuple(note for outcome in found.values() for note in outcome.notes)
        named = [(part.name, *piece) for part, piece in zip(found, sized, strict=True)]
        whole.parts = tuple((name, len(outputs)) for name, own, outputs in named if not own.measurements)
        columns = zip(named, found.values(), strict=True)
        whole.columns = joined_columns(
            [(name, own.measurements, run.columns) for (name, own, _), run in columns]
        )
        return whole

    def predicted(self, x: Coordinates) -> dict[str, Recorded]:
        """Return what the predictions have recorded at a point."""
        return dict(_recorded(self._at(x, 0, (part for part in self.parts.values() if part.predicts))))

    def sum_up(self, summary: Summary, points: Ledger) -> Summary:
        """Give a summary a row for each run, with the value and constraints of its whole point if known."""
        rows: dict[tuple[float, ...], list[int]] = defaultdict(list)
        for row in range(points.count):
            rows[points.point(row)].append(row)
        ledger = Ledger(self._space, maximize=False)
        for run, draw in self.made:
            found = rows[tuple(run.x)][draw : draw + 1 if self._noisy else None]
            whole = points.outcome(found[-1]) if found else Outcome()
            whole = Outcome(partial=True) if run.outcome.partial and whole.has_value else whole
            outcome = run.outcome if run.outcome.cause else Outcome() if whole.cause else whole
            outcome = replace(outcome, outputs=None, recorded=dict(_recorded({run.part: run.outcome})))
            ledger.append(self._space.key(*run.x), outcome, run.worker, run.start, run.seconds, run.stage)
        rows_of_runs = vars(ledger.history(summary.history._measurements))
        vars(summary.history).update(rows_of_runs, _experiments=[run.part.name for run, _ in self.made])
        summary.nfail = self.failures
        if summary.scatter and summary.residuals is not None and not summary.history._measurements:
            summary.scatter.log_likelihood += self._log_weights(summary.residuals)
        return summary

    def _log_weights(self, residuals: Vector) -> float:
        """Return what the likelihood lacks, as returned residuals were divided by sigma on being joined."""
        counts = {
            run.part: len(run.outcome.outputs) for run, _ in self.made if run.outcome.outputs is not None
        }
        likelihoods = [(own, counts.get(part)) for part, own in self._likelihoods.items() if own]
        if not any(own.sigma_given for own, _ in likelihoods):
            return 0.0
        weights = np.concatenate([[], *(own.slopes_by_data(count) for own, count in likelihoods if count)])
        return float(np.log(weights[residuals != 0]).sum()) if len(weights) == len(residuals) else math.nan

    def _at(self, x: Coordinates, draw: int, parts: Iterable[Part]) -> dict[Part, Outcome]:
        keys = {part: self.key(part, x, draw) for part in parts}
        return {part: self._outcomes[key] for part, key in keys.items() if key in self._outcomes}


def _recorded(outcomes: Mapping[Part, Outcome]) -> Iterator[tuple[str, Recorded]]:
    for part, outcome in outcomes.items():
        yield from ((f"{part.name}.{name}", value) for name, value in outcome.recorded.items())


def _interleaved(vectors: list[tuple[float, ...]]) -> tuple[float, ...]:
    """Return each experiment's first value, then each one's second, and so on."""
    return tuple(value for values in zip(*vectors, strict=False) for value in values)
