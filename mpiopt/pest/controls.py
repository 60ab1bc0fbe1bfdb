"""The control variables of a case: those that are used, those that are refused, and the rest."""

import re
from typing import NamedTuple

from mpiopt.pest.sections import OF_PESTS_SOLVER, Sections, words_of
from mpiopt.pest.text import Line, fortran_number, shown

# The variables of the classic sections that matter here, by line and position.
_POSITIONS = {
    "control data": {
        "pestmode": (0, 1),
        "npar": (1, 0),
        "nobs": (1, 1),
        "nprior": (1, 3),
        "ntplfle": (2, 0),
        "ninsfle": (2, 1),
        "noptmax": (6, 0),
    },
    "regularisation": {
        "phimlim": (0, 0),
        "phimaccept": (0, 1),
        "wfinit": (1, 0),
        "wfmin": (1, 1),
        "wfmax": (1, 2),
    },
}
_REFUSED = (
    (r"obscov(_filename)?|observation_covariance", "an observation covariance matrix"),
    (r"opt_(dec_var_groups|obj_func|objective_function)|mou_objectives", "management optimization"),
    (r"da_\w+_cycle_table", "data assimilation in cycles"),
)
_TRUTHS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


class Target(NamedTuple):
    """Regularisation's range for the measurements' phi, and the weight factor's start and limits."""

    phimlim: float
    phimaccept: float
    wfinit: float
    wfmin: float
    wfmax: float


class Controls:
    """The variables by name, whether they were given by position, by keyword or as `++` options.

    Reading a variable takes it away, so that those that are left can be listed as unused.
    """

    def __init__(self, sections: Sections) -> None:
        self._values = dict(sections.options)
        self._unused = [f"* {name}" for name in OF_PESTS_SOLVER if name in sections]
        for name, line in self._values.items():
            for pattern, subject in _REFUSED:
                if re.fullmatch(pattern, name):
                    raise line.error(f"{name} asks for {subject}, which is not supported.")
        if "control data keyword" not in sections:
            self._add_by_position(sections, "control data")
            self._unused.insert(
                0, "the rest of * control data (PRECIS, RLAMBDA1, RELPARMAX, PHIREDSTP and so on)"
            )
        elif "control data" in sections:
            raise sections["control data"].heading.error(
                "a file with '* control data keyword' cannot have it."
            )
        mode = self.take("pestmode") or Line(sections.path, 1, "estimation")
        self.target = None
        if mode.text.lower().startswith("regul"):
            self.target = self._target(sections, mode)
        elif mode.text.lower() != "estimation":
            raise mode.error(
                f"PESTMODE {shown(mode.text)} is not supported, only estimation and regularisation."
            )
        elif "regularisation" in sections:
            self._unused.append("* regularisation (PESTMODE is estimation)")
        self.mode = mode

    def take(self, name: str) -> Line | None:
        """Return a variable's line, with the value as its text."""
        return self._values.pop(name, None)

    def flag(self, name: str, default: bool = False) -> bool:
        """Read true or false."""
        if (line := self.take(name)) is None:
            return default
        if (truth := _TRUTHS.get(line.text.strip("\"'").lower())) is None:
            raise line.error(f"{name} must be true or false, not {shown(line.text)}.")
        return truth

    def count(self, name: str) -> tuple[int, Line] | None:
        """Read a whole number."""
        line = self.take(name)
        return line and (line.integer(name.upper(), line.text), line)

    def unused(self) -> list[str]:
        """List what nobody has read."""
        return [*self._unused, *self._values]

    def _add_by_position(self, sections: Sections, section: str) -> None:
        heading, lines, _ = sections[section]
        for name, (index, position) in _POSITIONS[section].items():
            if index >= len(lines):
                raise (lines or [heading])[-1].error(
                    f"'* {section}' ends before its line with {name.upper()}."
                )
            words = words_of(lines[index].text)
            if position >= len(words):
                raise lines[index].error(
                    f"{name.upper()} is missing, which is entry {position + 1} of this line."
                )
            self._values.setdefault(name, lines[index]._replace(text=words[position]))
        # With a line too few or too many, another number would pass for NOPTMAX.
        if section == "control data" and len(words_of(lines[6].text)) < 6:
            raise lines[6].error("expected NOPTMAX PHIREDSTP NPHISTP NPHINORED RELPARSTP NRELPAR here.")

    def _target(self, sections: Sections, mode: Line) -> Target:
        if "regularisation" in sections:
            self._add_by_position(sections, "regularisation")
            self._unused.append("FRACPHIM, WFFAC and WFTOL")
            for line in sections.lines("regularisation")[2:3]:
                for word in words_of(line.text)[2:3]:
                    self._values.setdefault("iregadj", line._replace(text=word))
        if (adjusts := self.take("iregadj")) and fortran_number(adjusts.text):
            self._unused.append("IREGADJ (the regularisation groups keep their relative weights)")
        lines = {name: self.take(name) for name in Target._fields}
        given = {name: line.real(name.upper(), line.text) for name, line in lines.items() if line}
        phimlim = given.get("phimlim", 1e-10)  # the defaults are those of PEST++
        target = Target(phimlim, 1.1 * phimlim, 1.0, 1e-10, 1e10)._replace(**given)
        if not 0 < target.phimlim <= target.phimaccept:
            line = lines["phimlim"] or lines["phimaccept"] or mode
            raise line.error("PHIMLIM must be above zero, and PHIMACCEPT no less than it.")
        if not 0 < target.wfmin <= target.wfmax or target.wfinit <= 0:
            line = lines["wfmin"] or lines["wfmax"] or lines["wfinit"] or mode
            raise line.error("WFINIT and WFMIN must be above zero, and WFMAX no less than WFMIN.")
        return target._replace(wfinit=min(max(target.wfinit, target.wfmin), target.wfmax))
