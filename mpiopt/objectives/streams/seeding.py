"""Seeding each evaluation from the script's random state and the trial's number.

The seeds go by trial and not by worker. So a seeded script gets the same numbers whichever worker is free,
and a worker that replaces a crashed one, or serves a resumed run, does not repeat what was drawn before.
"""

import warnings
import zlib
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from mpiopt.job.objective import Objective
from mpiopt.objectives.current_trial import evaluate, trial_seed
from mpiopt.objectives.streams.generators import find, probe, reseed, restore, state
from mpiopt.results.outcome import Outcome
from mpiopt.results.trial import Assignment
from mpiopt.system.errors import WorkerWarning

SEARCHES = 2
"""A worker looks for new generators after so many of its first evaluations of a problem."""


class Usage(NamedTuple):
    """What an evaluation did with random generators."""

    drawn: tuple[int, ...] = ()
    """The positions of those that it drew from."""
    unseeded: str = ""
    """Describes one that is beyond mpiopt's reach."""


class Streams:
    """The script's side: it makes the seeds from the state that the generators had when the run began."""

    def __init__(self, objectives: Sequence[Objective], warns: bool = True) -> None:
        self._objectives = objectives
        self._warns = warns
        self._found: dict[int, list[int]] = {}
        self._originals: dict[int, tuple[Any, bytes, int]] = {}
        self._drawn: set[int] = set()

    def seeds(self, assignment: Assignment) -> list[int]:
        """Return a seed for each generator of a trial's problem. No two trials have the same."""
        objective = self._objectives[assignment.problem]
        if assignment.problem not in self._found:
            generators = find(objective)[0]
            self._found[assignment.problem] = list(map(id, generators))
            for generator in generators:
                if id(generator) not in self._originals:
                    self._originals[id(generator)] = generator, (saved := state(generator)), zlib.crc32(saved)
        offset = trial_seed(objective.problem_name, assignment.number)
        return [self._originals[key][2] ^ offset for key in self._found[assignment.problem]]

    def note(self, problem: int, usage: Usage) -> None:
        """Take in what an evaluation did."""
        found = self._found[problem]
        self._drawn.update(found[position] for position in usage.drawn if position < len(found))
        if usage.unseeded and self._warns:
            self._warns = False
            warnings.warn(
                f"{self._objectives[problem].who} uses {usage.unseeded}, so workers may draw the same random "
                "numbers. Make a generator in each call: np.random.default_rng(mpiopt.current_trial().seed).",
                WorkerWarning,
                stacklevel=1,
            )

    def close(self, reseeded_here: bool = False) -> None:
        """Move on the generators that were drawn from, so that the script's next run gets other numbers."""
        for key, (generator, saved, digest) in self._originals.items():
            if key in self._drawn:
                reseed(generator, digest)
            elif reseeded_here:
                restore(generator, saved)
        self._found, self._originals, self._drawn = {}, {}, set()


class Seeder:
    """The worker's side."""

    def __init__(self) -> None:
        self._found: dict[int, tuple[Objective, list[Any], list[Any]]] = {}
        self._searches: Counter[int] = Counter()
        self._late: dict[int, Any] = {}

    def evaluate(
        self, objective: Objective, assignment: Assignment, seeds: list[int]
    ) -> tuple[Outcome, Usage]:
        """Seed the objective's generators, and evaluate."""
        problem = assignment.problem
        if problem not in self._found or self._found[problem][0] is not objective:
            self._found[problem] = objective, *find(objective)
        _, generators, sequences = self._found[problem]
        first, spawned = [], _spawned(sequences)
        for position, generator in enumerate(generators):
            seed = seeds[position] if position < len(seeds) else zlib.crc32(b"%d" % position, seeds[1])
            reseed(generator, seed)
            first.append(probe(generator))
            reseed(generator, seed)
        outcome = evaluate(objective, assignment)
        drawn = tuple(i for i, generator in enumerate(generators) if probe(generator) != first[i])
        unseeded = "generators that it spawns from a shared seed" if _spawned(sequences) != spawned else ""
        if self._searches[problem] < SEARCHES:
            self._searches[problem] += 1
            self._found[problem] = objective, *find(objective)
            now = {id(generator): generator for generator in self._found[problem][1]}
            # One that is made anew in each call is the user's to seed.
            if now.keys() & self._late.keys() & {id(generators[position]) for position in drawn}:
                unseeded = "a generator that each worker makes in its first evaluation"
            self._late |= {key: now[key] for key in now.keys() - set(map(id, generators))}
        return outcome, Usage(drawn, unseeded)


def _spawned(sequences: list[Any]) -> int:
    return sum(sequence.n_children_spawned for sequence in sequences)
