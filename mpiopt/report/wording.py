"""The sentences that the terminal and the page have in common."""

from typing import NamedTuple

from mpiopt.box.space import Coordinates
from mpiopt.results.caveats import Gain, late_gain, near_bounds
from mpiopt.results.digits import digits_apart, variable_text
from mpiopt.results.history import History
from mpiopt.results.result import Status

MOST_COLUMNS = 10


class Finding(NamedTuple):
    """A warning: a few words for a table, and the sentences that explain them."""

    title: str
    text: str


def first_few(texts: list[str], most: int, rest: str) -> list[str]:
    """Cut a long list short. `rest` then ends it, with the number of those left out in place of any {}."""
    return [*texts[:most], rest.format(len(texts) - most)] if len(texts) > most else texts


def by_column(levels: dict[str, float]) -> str:
    """List the noise levels of the first few columns."""
    shown = [f"{name} {level:.4g}" for name, level in levels.items()]
    more = f" and {len(shown) - MOST_COLUMNS} more" if len(shown) > MOST_COLUMNS else ""
    return ", ".join(shown[:MOST_COLUMNS]) + more


def bounds_text(history: History, x: Coordinates, most: int | None = None) -> str:
    """Name the variables that have ended on or very near a bound, if there are any."""
    places = []
    for index, side, bound, _ in near_bounds(history, x):
        axis = history._axes[index]
        value, limit = variable_text(axis, x[index]), variable_text(axis, bound)
        how = "is at" if value == limit else f"= {value} is very near"
        places.append(f"{axis.name} {how} its {side} bound, {limit}")
    if most:
        places = first_few(places, most, "and so for {} more")
    advice = "A better point may lie outside the box: widen it, if the model allows."
    return f"{'; '.join(places)}. {advice}" if places else ""


def final_gain(
    history: History, best: float, status: Status, estimated: bool, descents: object
) -> Gain | None:
    """Return the late gain, where it bears on the answer.

    A noisy search's lowest draw does not, nor a gain that was followed by the confirming descents.
    """
    is_final = status in (Status.TARGET, Status.EXHAUSTED) or (status is Status.CONVERGED and descents)
    return None if estimated or is_final else late_gain(history, best)


def gain_text(gain: Gain, total: int, status: Status) -> str:
    """Say how much the best value still moved, and what to do about it."""
    before, after = gain.before, gain.after
    digits = digits_apart([before, after], least=4, most=16) + 1
    advice = {
        Status.RUNNING: "Let the search go on.",
        Status.CONVERGED: "Run again with a smaller eps.",
        Status.MAX_EVALS: "Raise max_evals and run again: the search resumes from its journal.",
    }.get(status, "Run again: the search resumes from its journal.")
    when = f"in the last {gain.evaluations:,} of {total:,} evaluations"
    return f"It went from {before:.{digits}g} to {after:.{digits}g} {when}. {advice}"
