"""The observations of a case, and its prior information."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mpiopt.pest.parameters import Parameter
from mpiopt.pest.sections import Row, Sections, words_of
from mpiopt.pest.text import Line, fortran_number, shown

BELOW, ABOVE = -1, 1

_TERM = re.compile(r"\s*([+-]?)\s*([^\s*]+)\s*\*\s*(?:log\(\s*(\S+?)\s*\)(?!\S)|(\S+))", re.IGNORECASE)
_EQUATION = "expected an equation such as '1.0 * log(a) - 2.0 * b = 3.5'"


class Observation(NamedTuple):
    """A measurement, or with `factors` a prior information equation.

    An inequality observation costs nothing while the model is on its `side` of the value. The factors
    multiply the parameters, or the logarithms to base 10 of those that are log-transformed.
    """

    line: Line
    name: str
    value: float
    weight: float
    group: str
    side: int = 0
    factors: Mapping[str, float] | None = None

    @property
    def regularises(self) -> bool:
        """Whether its group is a regularisation group."""
        return self.group.startswith("regul")


def read_observations(sections: Sections) -> list[Observation]:
    """Return the observations in order. One that is held within a range has an entry for each end."""
    found, lines = [], dict[str, Line]()
    for row in sections.rows("observation data", ("obsnme", "obsval", "weight", "obgnme")):
        observation = _observation(row, row.name("obsnme"), row.real("obsval"), lines)
        if observation.name == "dum":
            raise row.line.error("an observation cannot be called dum, which instruction files reserve.")
        limits = [
            observation._replace(value=row.real(column), side=side)
            for column, side in (("greater_than", ABOVE), ("less_than", BELOW))
            if row.cells.get(column) and observation.weight and not observation.side
        ]
        if len(limits) == 2 and limits[0].value > limits[1].value:
            raise row.line.error(
                f"{observation.name} has greater_than above less_than, which nothing can meet."
            )
        found += limits or [observation]
    if not found:
        raise sections["observation data"].heading.error("the section has no observations.")
    return found


def read_prior(
    sections: Sections, parameters: Mapping[str, Parameter], observations: list[Observation]
) -> list[Observation]:
    """Return the prior information equations."""
    if "prior information" not in sections:
        return []
    if sections["prior information"].external:
        rows = sections.rows("prior information", ("pilbl", "equation", "weight", "obgnme"))
    else:
        rows = list(_articles(sections["prior information"].lines))
    found, lines = [], {observation.name: observation.line for observation in observations}
    for row in rows:
        left, equals, right = row.cells["equation"].rpartition("=")
        if not equals:
            raise row.line.error(f"{_EQUATION}, not {shown(right)}.")
        equation = _observation(row, row.name("pilbl"), row.line.real("PIVAL", right.strip()), lines)
        found.append(equation._replace(factors=_factors(row.line, left.rstrip(), parameters)))
    return found


def check_groups(sections: Sections, regularises: bool) -> None:
    """Refuse an observation group that has a covariance matrix, or a target of its own."""
    if "observation groups" not in sections:
        return
    for row in sections.rows("observation groups", ("obgnme",), ("gtarg", "covfle")):
        group = row.cells["obgnme"]
        for word in filter(None, (row.cells.get("gtarg"), row.cells.get("covfle"))):
            if fortran_number(word) is None:
                raise row.line.error(
                    f"the group {group} has the observation covariance matrix {shown(word)} (COVFLE), "
                    "which is not supported. Give weights instead."
                )
            if regularises:
                raise row.line.error(
                    f"the group {group} has a target of its own (GTARG), which is not supported."
                )


def _observation(row: Row, name: str, value: float, lines: dict[str, Line]) -> Observation:
    if name in lines:
        raise row.line.error(
            f"the name {name} is on line {lines[name].number} of {lines[name].path.name} too."
        )
    lines[name] = row.line
    if (weight := row.real("weight")) < 0:
        raise row.line.error(f"the weight of {name} is negative.")
    group = row.name("obgnme")
    if weight and group.startswith(("<@", ">@")):
        raise row.line.error(f"the group {group} is an inequality of unclear sense; begin it with l_ or g_.")
    side = BELOW if group.startswith(("l_", "less")) else ABOVE if group.startswith(("g_", "greater")) else 0
    return Observation(row.line, name, value, weight, group, side)


def _articles(lines: list[Line]) -> Iterator[Row]:
    """Join continued lines, and split each article into its label, equation, weight and group."""
    articles: list[tuple[Line, list[str]]] = []
    for line in lines:
        if line.text.startswith("&") and articles:
            articles[-1][1].extend(words_of(line.text[1:]))
        else:
            articles.append((line, words_of(line.text)))
    for line, words in articles:
        equation = " ".join(words[1:-2])
        if not equation.rpartition("=")[2] or "=" not in equation or words[0].startswith("&"):
            raise line.error(f"{_EQUATION}, with a label before it and a weight and a group after it.")
        yield Row(line, {"pilbl": words[0], "equation": equation, "weight": words[-2], "obgnme": words[-1]})


def _factors(line: Line, text: str, parameters: Mapping[str, Parameter]) -> dict[str, float]:
    factors: dict[str, float] = {}
    position = 0
    while position < len(text) or not factors:
        match = _TERM.match(text, position)
        if not match or (factors and not match[1]):
            raise line.error(f"{_EQUATION}, but cannot read on from {shown(text[position:])}.")
        name, position = (match[3] or match[4]).lower(), match.end()
        if name not in parameters or not parameters[name].adjustable:
            raise line.error(f"the equation has {shown(name)}, which is no adjustable parameter.")
        if (is_log := parameters[name].transform == "log") != bool(match[3]):
            wanted = f"log({name})" if is_log else f"{name} without log"
            raise line.error(
                f"{name} has PARTRANS {parameters[name].transform}, so the equation needs {wanted}."
            )
        if name in factors:
            raise line.error(f"the equation has {name} twice.")
        factors[name] = (-1 if match[1] == "-" else 1) * line.real("PIFAC", match[2])
    return factors
