"""Patterns that cut numbers, wide encodings, and the outputs that are recorded."""

import codecs
import re
from pathlib import Path

import pytest

from mpiopt import Command, minimize
from mpiopt.cli import main
from mpiopt.objectives.command import output
from mpiopt.objectives.command.cuts import cut_number


@pytest.mark.parametrize(
    ("pattern", "line", "cut"),
    [
        (r"misfit = ([\d.]+)", "misfit = 1.5E-03", "1.5E-03"),
        (r"misfit = ([\d.E]+)", "misfit = 1.5E-03", "1.5E-03"),
        (r"= ([\d.]+)", "f = 2.D+3", "2.D+3"),
        (r"= ([\d.]+)", "f = 0.15-101", "0.15-101"),
        (r"= (\d+)", "f = 12.5", "12.5"),
        (r"= (\d\.\d)", "f = 1.25", "1.25"),
        (r"f\D+([\d.]+)", "f = -1.5", "-1.5"),
        (r"([\d.]+)$", "f=\N{MINUS SIGN}.5", "\N{MINUS SIGN}.5"),
        (r"f.*(\d+\.\d+)", "f = 12.5", "12.5"),
        (r"\d+$", "f = 1e-07", "1e-07"),
        (r"([-\d.]+) m", "f = 1e-07 m", "1e-07"),
        (r"= ([\d.]+)", "f = 1,5", "1,5"),
        (r"= ([\d.]+)", "f = 1,234.5 N", "1,234.5"),
        (r"([\d.]+)$", "misfit-1.5", None),
        (r"([\d.]+)$", "range 10-15.5", None),
        (r"(\d+)-", "range 10-150", None),
        (r"= ([\d.]+)", "gap = 1.5eV", None),
        (r"is (\d+)", "it is 42.", None),
        (r"(\d\.\d)$", "misfit.......1.5", None),
        (r"([\d.]+)$", "f = +1.5", None),
        (r"E = -(\S+)", "E = -1.5", None),
        (r"^(.{5})(.{5})", "1.2342.345", None),
        (r"^(\d+)", "3,4", None),
        (r"= (\d+),", "f = 3,4", None),
        (r"= ([\d.]+)", "f = 1.5,2.5", None),
    ],
)
def test_which_matches_cut_a_number(pattern, line, cut):
    *_, match = re.finditer(pattern, line)
    assert cut_number(match, output.spans(match)) == cut


@pytest.mark.parametrize("key", [r"pattern = 'misfit = ([\d.]+)'", r"record = { m = 'misfit = ([\d.]+)' }"])
def test_a_cut_number_ends_the_run_as_bad_input_and_is_not_journaled(key, script, capfd):
    script("sim", "echo; echo 'misfit = 1.5E-03 (final)'; echo 1")
    Path("p.toml").write_text(f'[variables]\nx = [0, 1]\n[objective]\ncommand = "./sim {{{{x}}}}"\n{key}\n')
    assert main(["run", "p.toml", "--workers", "2"]) == 2
    assert "cuts the number 1.5E-03 in the line 'misfit = 1.5E-03 (final)'" in capfd.readouterr().err
    assert '"event": "result"' not in Path("p.journal.jsonl").read_text()


TEXT = "Größe: 3 µm\r\nmisfit = \N{MINUS SIGN}2.5\r\n-7\r\n"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        ("log\n" * 400_000 + TEXT).encode("utf-16"),
        b"from a shell\n" * 40 + "misfit = -2.5\r\n-7\r\n".encode("utf-16"),
        ("log\n" * 200 + "misfit = -2.5\r\n").encode("utf-16") + b"-7\n",
    ],
    ids=["utf-16", "le", "be", "utf-32", "marked be", "long", "plain first", "plain last"],
)
def test_wide_output_is_read(data):
    Path("data").write_bytes(data)
    assert Command("cat data")({}) == -7
    assert Command("cp data out", output="out", pattern=r"^misfit = (\S+)$")({}) == -2.5


def test_other_outputs_are_recorded_as_numbers_or_text(script):
    script("sim", 'echo "took 12 steps"; printf "Cd = 1.5D-2\\nflow: =laminar \\n$1\\n" > out; [ $1 != 1.0 ]')
    record = {"drag": r"Cd = (\S+)", "regime": "flow: (.*)", "steps": r"took (\d+)", "stall": "stall at (.*)"}
    command = Command("./sim {{x}}", output="out", record=record)
    result = minimize(command, {"x": (0, 1)}, x0=[1], max_evals=3, workers=1, journal="j.jsonl")
    assert result.recorded == {"drag": 0.015, "regime": "=laminar", "steps": 12, "stall": None}
    assert result.history.cause[0] == "error"
    assert result.history.recorded["drag"].tolist() == [0.015] * 3
