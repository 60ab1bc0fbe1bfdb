"""A control file, classic or of version 2, read and checked."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mpiopt.pest.controls import Controls, Target
from mpiopt.pest.observations import Observation, check_groups, read_observations, read_prior
from mpiopt.pest.parameters import Parameter, read_parameters
from mpiopt.pest.paths import is_absolute, mended
from mpiopt.pest.sections import Row, Sections
from mpiopt.pest.text import MEGABYTES, Line, shown
from mpiopt.system.text import read_text

_PAIR = ("pest_file", "model_file")


class FilePair(NamedTuple):
    """A template or an instruction file, and the model's file that goes with it, as a line gives them."""

    line: Line
    pest_file: str
    model_file: str


@dataclass(frozen=True)
class Case:
    """What a control file says. `remarks` are sentences on what is unused, or might surprise."""

    path: Path
    tables: list[Path]
    parameters: dict[str, Parameter]
    observations: list[Observation]
    prior: list[Observation]
    forecasts: list[str]
    commands: list[Line]
    inputs: list[FilePair]
    outputs: list[FilePair]
    runs_once: bool
    target: Target | None
    delimiters: str
    decimal_only: bool
    checks_names: bool
    remarks: list[str]

    @property
    def folder(self) -> Path:
        """The folder that the case's paths start from."""
        return self.path.parent


def read_case(path: Path) -> Case:
    """Read a control file and its external tables, but not its templates and instruction files."""
    sections = Sections(path)
    controls = Controls(sections)
    parameters = read_parameters(sections, controls)
    check_groups(sections, regularises=controls.target is not None)
    observations = read_observations(sections)
    prior = read_prior(sections, parameters, observations)
    names = {observation.name for observation in observations}
    counts = {"npar": len(parameters), "nobs": len(names), "nprior": len(prior)}
    remarks = [remark for name, count in counts.items() for remark in _check_count(controls, name, count)]
    rows = [row for row in observations + prior if row.weight]
    if controls.target and len({row.regularises for row in rows}) < 2:
        raise controls.mode.error(
            "regularisation mode needs weights above zero both in a group whose name begins with regul, and "
            "in another group."
        )
    if one_sided := dict.fromkeys(row.group for row in rows if row.side):
        remarks.append(f"these groups hold inequality observations: {', '.join(one_sided)}.")
    commands = sections["model command line"].lines
    if not commands:
        raise sections["model command line"].heading.error("the section has no command.")
    unused = []
    if len(commands) > 1 and any(parameter.command > 1 for parameter in parameters.values()):
        commands, unused = commands[:1], ["DERCOM (the first command makes every run)"]
    inputs, outputs = _file_pairs(sections, controls)
    noptmax, _ = controls.count("noptmax") or (0, None)
    if noptmax:
        unused.append(f"NOPTMAX {noptmax} (the search stops by itself)")
    forecasts = _forecasts(controls, path.parent, names)
    delimiters = controls.take("additional_ins_delimiters")
    decimal_only, checks_names = controls.flag("tpl_force_decimal"), controls.flag("check_tplins", True)
    if unused := [*unused, *controls.unused(), *sections.unused_columns]:
        remarks.append(f"these settings of PEST's own solver are unused: {'; '.join(unused)}.")
    return Case(
        path=path,
        tables=sections.tables,
        parameters=parameters,
        observations=observations,
        prior=prior,
        forecasts=forecasts,
        commands=commands,
        inputs=inputs,
        outputs=outputs,
        runs_once=not noptmax,
        target=controls.target,
        delimiters=delimiters.text if delimiters else "",
        decimal_only=decimal_only,
        checks_names=checks_names,
        remarks=remarks,
    )


def _check_count(controls: Controls, name: str, found: int) -> list[str]:
    """Refuse a section that has lost lines. PEST++ does not need the count to follow lines that are added."""
    declared, line = controls.count(name) or (found, None)
    if line and found < declared:
        raise line.error(
            f"{name.upper()} is {declared}, but the file has only {found}. Have lines been lost?"
        )
    return (
        [f"{name.upper()} is {declared}, but the file has {found}; all are used."] if found > declared else []
    )


def _file_pairs(sections: Sections, controls: Controls) -> tuple[list[FilePair], list[FilePair]]:
    templates, instructions = controls.count("ntplfle"), controls.count("ninsfle")
    if "model input/output" not in sections:
        inputs, outputs = sections.rows("model input", _PAIR), sections.rows("model output", _PAIR)
        return list(map(_file_pair, inputs)), list(map(_file_pair, outputs))
    pairs = list(map(_file_pair, sections.rows("model input/output", _PAIR)))
    heading = sections["model input/output"].heading
    if not (templates and instructions) or "model input" in sections or "model output" in sections:
        raise heading.error("this file needs just the two sections '* model input' and '* model output'.")
    if templates[0] + instructions[0] != len(pairs) or min(templates[0], instructions[0]) < 0:
        raise templates[1].error(
            f"NTPLFLE and NINSFLE are {templates[0]} and {instructions[0]}, but the section on line "
            f"{heading.number} has {len(pairs)} pairs of files."
        )
    return pairs[: templates[0]], pairs[templates[0] :]


def _file_pair(row: Row) -> FilePair:
    pest_file, model_file = (row.cells[column] for column in _PAIR)
    if is_absolute(model_file):
        raise row.line.error(
            f"all evaluations would share {shown(model_file)}. Give its path from the case's folder, here "
            "and in the model."
        )
    if os.path.basename(os.path.normpath(model_file.replace("\\", "/"))) in (".", "..") or "\0" in model_file:
        raise row.line.error(f"{shown(model_file)} is no name of a file.")
    return FilePair(row.line, pest_file, model_file)


def _forecasts(controls: Controls, folder: Path, observed: set[str]) -> list[str]:
    forecasts = []
    for line in filter(None, (controls.take("forecasts"), controls.take("predictions"))):
        text = line.text.strip("\"'")
        if text.lower() not in observed and os.path.isfile(path := folder / mended(folder, text)):
            text = read_text(path, "the list of forecasts", MEGABYTES)[0]
        for name in re.findall(r"""[^\s,"']+""", text.lower()):
            if name not in observed:
                raise line.error(f"the forecast {shown(name)} is no observation.")
            forecasts.append(name)
    return list(dict.fromkeys(forecasts))
