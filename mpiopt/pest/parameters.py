"""The parameters of a case."""

import math
from dataclasses import dataclass, replace

from mpiopt.pest.controls import Controls
from mpiopt.pest.sections import Row, Sections, row_of, words_of
from mpiopt.pest.text import Line, shown

MAX_ADJUSTABLE = 1000

_COLUMNS = ("parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd", "pargp")
_OPTIONAL = ("scale", "offset", "dercom")
_TRANSFORMS = ("none", "log", "fixed", "tied")


@dataclass(frozen=True)
class Parameter:
    """A line of `* parameter data`. A tied parameter is its `parent` times `ratio`."""

    line: Line
    name: str
    transform: str
    start: float
    low: float
    high: float
    group: str
    scale: float
    offset: float
    command: int
    parent: str = ""
    ratio: float = 1.0

    @property
    def adjustable(self) -> bool:
        """Whether the parameter is a variable of the search."""
        return self.transform in ("none", "log")


def read_parameters(sections: Sections, controls: Controls) -> dict[str, Parameter]:
    """Return the checked parameters by name, in the file's order."""
    rows, ties = _rows(sections)
    parameters: dict[str, Parameter] = {}
    for parameter in map(_parameter, rows):
        if earlier := parameters.get(parameter.name):
            raise parameter.line.error(
                f"the parameter {parameter.name} is on line {earlier.line.number} too."
            )
        parameters[parameter.name] = parameter
    if not parameters:
        raise sections["parameter data"].heading.error("the section has no parameters.")
    for row in ties:
        name = row.name("parnme")
        if name not in parameters or parameters[name].transform != "tied" or parameters[name].parent:
            raise row.line.error(f"{name} is given a parent, but is no tied parameter that still needs one.")
        _tie(parameters, name, row.name("partied"), row.line)
    for parameter in parameters.values():
        if parameter.transform == "tied" and not parameter.parent:
            raise parameter.line.error(f"{parameter.name} is tied, but nothing names its parent (PARTIED).")
    if controls.flag("tie_by_group"):
        _tie_by_group(parameters)
    if controls.flag("enforce_tied_bounds"):
        _enforce_tied_bounds(parameters)
    adjustable = [parameter for parameter in parameters.values() if parameter.adjustable]
    if len(adjustable) > MAX_ADJUSTABLE:
        first = adjustable[MAX_ADJUSTABLE]
        raise first.line.error(
            f"the case has {len(adjustable):,} adjustable parameters, and from {first.name} on they are past "
            f"the limit of {MAX_ADJUSTABLE:,}. Fix or tie some."
        )
    return parameters


def _rows(sections: Sections) -> tuple[list[Row], list[Row]]:
    """Return the rows of the parameters, and those that name the parents of the tied ones."""
    if sections["parameter data"].external:
        rows = sections.rows("parameter data", [name for name in _COLUMNS if name != "parchglim"])
        return rows, [row for row in rows if row.cells.get("partied") and row.name("partrans") == "tied"]
    rows, ties = [], []
    for line in sections["parameter data"].lines:
        words = words_of(line.text)
        if "=" in line.text and (len(words) < 2 or words[1].lower() not in _TRANSFORMS):
            raise line.error("secondary parameters and their equations are not supported.")
        if len(words) == 2:
            ties.append(row_of(line, ("parnme", "partied")))
        else:
            rows.append(row_of(line, _COLUMNS + _OPTIONAL[:2], _OPTIONAL[2:]))
    return rows, ties


def _parameter(row: Row) -> Parameter:
    line, name, transform = row.line, row.name("parnme"), row.cells["partrans"].lower()
    if transform not in _TRANSFORMS:
        raise line.error(f"PARTRANS must be none, log, fixed or tied, not {shown(transform)}.")
    if row.real("cycle", -1) >= 0:
        raise line.error("the column cycle asks for data assimilation in cycles, which is not supported.")
    start, low, high = row.real("parval1"), row.real("parlbnd"), row.real("parubnd")
    scale, offset, command = row.real("scale", 1.0), row.real("offset", 0.0), int(row.real("dercom", 1))
    parameter = Parameter(line, name, transform, start, low, high, row.name("pargp"), scale, offset, command)
    if parameter.adjustable and not low <= start <= high:
        raise line.error(f"{name} starts at {start:g}, which is outside its bounds of {low:g} and {high:g}.")
    if transform == "log" and low <= 0:
        raise line.error(f"{name} is log-transformed, so its lower bound must be above zero, not {low:g}.")
    if not scale:
        raise line.error(f"the SCALE of {name} is zero, so the model would never see its value.")
    if parameter.adjustable and not math.isfinite(max(abs(low), abs(high)) * abs(scale) + abs(offset)):
        raise line.error(f"the bounds of {name} overflow once they have its SCALE and OFFSET.")
    return parameter


def _tie(parameters: dict[str, Parameter], name: str, parent: str, line: Line) -> None:
    if parent not in parameters or not parameters[parent].adjustable:
        raise line.error(f"{name} is tied to {parent}, which is no adjustable parameter.")
    if not parameters[parent].start:
        raise line.error(f"{name} is tied to {parent}, which starts at zero, so they have no ratio.")
    ratio = parameters[name].start / parameters[parent].start
    parameters[name] = replace(parameters[name], transform="tied", parent=parent, ratio=ratio)


def _tie_by_group(parameters: dict[str, Parameter]) -> None:
    """Tie the adjustable parameters of each group to its first one. Those that are parents stay apart."""
    parents = {parameter.parent for parameter in parameters.values()}
    firsts: dict[str, str] = {}
    for name, parameter in list(parameters.items()):
        if parameter.adjustable and name not in parents and firsts.setdefault(parameter.group, name) != name:
            _tie(parameters, name, firsts[parameter.group], parameter.line)


def _enforce_tied_bounds(parameters: dict[str, Parameter]) -> None:
    """Narrow each parent's bounds, so that the parameters that are tied to it keep within theirs."""
    for tied in [parameter for parameter in parameters.values() if parameter.parent]:
        if not tied.low <= tied.start <= tied.high:
            raise tied.line.error(
                f"{tied.name} starts outside its bounds, which enforce_tied_bounds forbids."
            )
        if tied.ratio:
            parent = parameters[tied.parent]
            low, high = sorted((tied.low / tied.ratio, tied.high / tied.ratio))
            low, high = max(parent.low, min(low, parent.start)), min(parent.high, max(high, parent.start))
            parameters[tied.parent] = replace(parent, low=low, high=high)
