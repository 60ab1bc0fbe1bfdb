"""The trials of one iteration: a step, its corrections, and what free workers do meanwhile.

They get the differences around the step's end and, if they are many, a shorter and a longer step. So with
enough workers an iteration takes one round, finds its own radius, and has a measured Jacobian.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from mpiopt.search.core.request import Request
from mpiopt.search.core.routine import Routine, Runner
from mpiopt.search.core.sample import Array
from mpiopt.search.gauss_newton.jacobian import Probes
from mpiopt.search.gauss_newton.region import Aim, Region
from mpiopt.search.gauss_newton.tuning import DESCENT


class Tried(NamedTuple):
    """The best trial with what it aimed at, and the trial around which any differences are under way."""

    best: Request
    aim: Aim
    probed: Request
    probes: Probes
    had_choice: bool
    """Whether it was picked among steps of several lengths, and needed no correction."""


def try_step(
    runner: Runner, region: Region, aim: Aim, probes_at: Callable[[Array], Probes], vary: bool
) -> Routine[Tried]:
    """Evaluate a step, and correct it while that helps. `vary` asks for steps of other lengths too."""
    others: dict[Request, Aim] = {}
    best = probed = Request(aim.x, "step")
    spare = _other_steps(region, aim, others) if vary else ()
    probes = yield from _evaluate(runner, best, probes_at, spare)
    yield list(others)
    if others and _is_clearly_better(region, other := max(others, key=region.gain), best):
        best, aim = other, others[other]
    bent = aim
    for _ in range(DESCENT.corrections):
        blocked = not best.usable and len(best.constraints) > 0  # by a constraint that is checked first
        if not (blocked or best.usable) or region.gain(best) >= DESCENT.correct_below * aim.gain:
            break
        least = max(region.gain(best), 0.0) + DESCENT.least_correction_gain * aim.gain
        again = region.corrected(bent, best)
        if again is None or again.gain < least:
            break
        second = Request(again.x, "corrected step")
        its_probes = yield from _evaluate(runner, second, probes_at)
        if not blocked and region.gain(second) <= region.gain(best):
            break
        best, bent, probed, probes = second, again, second, its_probes
    return Tried(best, aim, probed, probes, bool(others) and bent is aim)


def _evaluate(
    runner: Runner, trial: Request, probes_at: Callable[[Array], Probes], others: Iterable[Request] = ()
) -> Routine[Probes]:
    """Wait for a trial. Returns the probes around it, if any worker was free for them."""
    probes: Probes = {}

    def spare() -> Iterator[Request]:
        yield from others
        probes.update(probes_at(trial.x))
        yield from probes.values()

    runner.spare = spare()
    yield [trial]
    runner.spare = ()
    return probes


def _other_steps(region: Region, aim: Aim, sent: dict[Request, Aim]) -> Iterator[Request]:
    """Yield the steps of other lengths, and note in `sent` each that a worker takes."""
    for factor in DESCENT.other_lengths:
        other = region.aim(factor * aim.length)
        if other and other.gain > 0 and not math.isclose(other.length, aim.length, rel_tol=0.2):
            sent[request := Request(other.x, "other step")] = other
            yield request


def _is_clearly_better(region: Region, other: Request, first: Request) -> bool:
    """Tell whether a step gains enough to make up for the differences that were measured at another."""
    gain, usual = region.gain(other), region.gain(first)
    return gain > usual and (gain > DESCENT.other_gain * usual or other.cost < first.cost / 2)
