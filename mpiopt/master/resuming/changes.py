"""How the variables and the kind of a problem differ from those in a journal."""

from dataclasses import dataclass, field
from typing import Any

from mpiopt.box.space import Space
from mpiopt.box.variables import Axis
from mpiopt.journal.records import Record


@dataclass
class Changes:
    """Sentences about what changed, by how much it matters."""

    fatal: list[str] = field(default_factory=list)
    """The old points mean nothing in the new space."""
    serious: list[str] = field(default_factory=list)
    """The old values may be wrong, or some lie outside the box; only the user can say to keep them."""
    harmless: list[str] = field(default_factory=list)


def compare(record: Record, description: dict[str, Any], space: Space, experiments: bool) -> Changes:
    """Compare a journal's problem with the present one."""
    changes, old = Changes(), record.space
    if set(old.names) != set(space.names) or old.named != space.named:
        changes.fatal.append(
            f"the variables were {', '.join(old.names)} and are now {', '.join(space.names)}"
        )
        return changes
    before = dict(zip(old.names, old.axes, strict=True))
    for axis in space.axes:
        if (was := before[axis.name]).describe() != axis.describe():
            text = f"variable {axis.name!r} was {was} and is now {axis}"
            if (was.kind == "choice") != (axis.kind == "choice"):
                changes.fatal.append(text)
            else:
                (changes.harmless if _covers(axis, was) else changes.serious).append(text)
    if bool(record.experiments) != experiments:
        changes.fatal.append(f"the problem {'now has' if experiments else 'no longer has'} experiments")
    if record.description["pareto"] != description["pareto"]:
        changes.fatal.append("the number of objectives changed")
    if not _equalities_still_hold(record.description.get("equalities"), description["equalities"]):
        changes.fatal.append("the equalities changed")
    before_count, count = record.limits.returned, description["constraints"]["returned"]
    if "constraints" in record.description and before_count != count > 0:
        changes.serious.append(
            f"the number of constraints that the objective returns has gone from {before_count} to {count}, "
            "so that none of its points is known to be feasible"
        )
    if record.description["maximize"] != description["maximize"]:
        changes.harmless.append(f"maximize is now {str(description['maximize']).lower()}")
    if bool(record.description["fit"]) != bool(description["fit"]):
        changes.serious.append(f"the problem is {'now' if description['fit'] else 'no longer'} a fit")
    return changes


def _equalities_still_hold(old: Any, new: Any) -> bool:
    """Tell whether the old points have a value for each nonlinear equality, and meet the linear ones."""
    none = {"functions": 0, "returned": 0, "linear": []}
    old, new = old or none, new or none
    same = all(old[key] == new[key] for key in ("functions", "returned"))
    return same and all(row in old["linear"] for row in new["linear"])


def _covers(new: Axis, old: Axis) -> bool:
    if new.kind == "choice":
        return set(old.labels) <= set(new.labels)
    if not new.levels:
        return new.low <= old.low and old.high <= new.high
    values = (old.low, old.at_level(min(1, old.levels - 1)), old.high) if old.levels else ()
    return bool(values) and all(new.coordinate(value) is not None for value in values)
