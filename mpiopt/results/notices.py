"""What befell a search outside its budget: changes to the problem, checks, outages and faulty workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Notices:
    """Adds up one problem's events, as they happen or as a journal gives them."""

    checks: list[Mapping[str, Any]] = field(default_factory=list)
    edited: list[str] = field(default_factory=list)
    """The files that changed during a run, with no check since."""
    outages: int = 0
    outage_error: str = ""
    probes: int = 0
    lost: int = 0
    passing_errors: set[str] = field(default_factory=set)
    """The first lines of the lost evaluations' errors."""
    rested: dict[str, str] = field(default_factory=dict)
    """The error of each worker that failed where others succeeded, by its place."""

    def add(self, event: str, entry: Mapping[str, Any]) -> None:
        """Take an event, with the keys that docs/journal.md gives."""
        if event == "checked":
            counts = {key: int(entry[key]) for key in ("points", "evaluations")}
            changes = [str(it) for it in entry["changes"]]
            self.checks.append(counts | {"changes": changes, "scatter": bool(entry["scatter"])})
            self.edited = []
        elif event == "changed" and not entry["doubtful"]:
            self.edited += [str(it).removeprefix("./") for it in entry["files"]]
        elif event == "outage":
            self.outages, self.outage_error = self.outages + 1, str(entry["message"])
        elif event == "rested":
            self.rested[str(entry["place"])] = str(entry["message"])
        elif event == "lost":
            self.lost += 1
            self.passing_errors.add(str(entry["message"]).partition("\n")[0])
        elif event == "probe":
            self.probes += 1

    def sentences(self) -> list[str]:
        """Return what the summary and the report must say."""
        said = []
        if checked := [it for it in self.checks if it["points"]]:
            points, made = (sum(it[key] for it in checked) for key in ("points", "evaluations"))
            how = " within the objective's own scatter" if any(it["scatter"] for it in checked) else ""
            said.append(
                f"Resumed after {_changes(checked)}: {counted(points, 'recorded point')} checked, with "
                f"{counted(made, 'evaluation')} outside the budget, and found to agree{how}; the other "
                "earlier values were not checked."
            )
        if kept := [it for it in self.checks if not it["points"]]:
            said.append(f"Resumed after {_changes(kept)}: the earlier values were kept with no check.")
        if self.edited:
            said.append(
                f"{listed(self.edited)} changed during the run, so the values may not belong together; "
                "run again to check them."
            )
        if self.outages:
            said.append(f"There {'was' if self.outages == 1 else 'were'} {counted(self.outages, 'outage')}")
            said[-1] += f" ({self.outage_error})."
        if self.rested:
            error = next(iter(self.rested.values()))
            said.append(f"Rested for failing where others succeed: {listed(list(self.rested))} ({error}).")
        if self.lost:
            spent = f"{counted(self.lost, 'lost evaluation')} and {counted(self.probes, 'probe')}"
            said.append(f"{spent} of a point known to work are outside the budget.")
        elif self.probes:
            spent = f"{counted(self.probes, 'probe')} of a point known to work, outside the budget,"
            said.append(f"After errors in a row, {spent} found no outage.")
        return said


def _changes(checks: Sequence[Mapping[str, Any]]) -> str:
    # The latest come first, as a long list is cut short.
    names = [name for check in reversed(checks) for name in check["changes"]]
    return f"a change to {listed(names)}" if names else "an upgrade from a journal with no digests"


def listed(names: Sequence[str], most: int = 5) -> str:
    """Join the first few distinct names, and count the others.

    >>> listed(["a", "b", "a", "c"])
    'a, b and c'
    >>> listed(list("abcd"), most=2)
    'a, b and 2 more'
    """
    shown = list(dict.fromkeys(names))
    if len(shown) > most + 1:  # one name takes no more room than "1 more"
        shown[most:] = [f"{len(shown) - most:,} more"]
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else "".join(shown)


def counted(count: int, noun: str) -> str:
    """Return a number with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
