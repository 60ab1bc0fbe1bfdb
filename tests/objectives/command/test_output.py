import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpiopt.objectives.command import output
from mpiopt.objectives.command.output import last_line, parse_numbers
from mpiopt.objectives.command.placeholders import fill

MISFIT = re.compile(r"misfit = (\S+)")


def last_match(path, pattern):
    match = output.last_match(path, pattern)
    return match and output.captured(match)


@given(st.floats(allow_nan=False), st.sampled_from(["{{x}}", "{{ x:.17e }}", "{{x:+30.17E}}"]))
def test_a_number_survives_a_template_and_the_way_back(x, template):
    text = fill(template, {"x": x})
    assert parse_numbers(text) == parse_numbers(text.replace("E", "D")) == [x]


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("1.5D+03", [1500]),
        ("-.5d-1 2. 3Q0", [-0.05, 2, 3]),
        ("0.1234-100", [0.1234e-100]),
        ("\N{MINUS SIGN}2", [-2]),
        ("1,2;3", [1, 2, 3]),
        ("-Infinity", [-math.inf]),
        *((text, []) for text in ("step 42", "*******", "1_000", "2024-01", "1.5e", "3 dB", "")),
    ],
)
def test_what_counts_as_numbers(text, numbers):
    assert parse_numbers(text) == numbers


@pytest.mark.parametrize(
    "data",
    [
        b"log\r\n 1.5D+03 \r\n\r\n",
        b"\xff\xfe\x80 junk\n\x001500\x00\xfe\n\x1a",
        b"10%\r50%\r1500",
        b"\x1b[32m1500\x1b[0m\n",
        b"\xef\xbb\xbf1500",
        b"1500" + b"\n" * 3_000_000,
    ],
    ids=["crlf", "stray", "progress", "colour", "bom", "blank"],
)
def test_the_last_line_among_debris(tmp_path, data):
    (tmp_path / "out").write_bytes(data)
    assert parse_numbers(last_line(tmp_path / "out")) == [1500]


@given(st.lists(st.integers(0, 10**9) | st.text("ab \r", max_size=25), max_size=60), st.integers(1, 200))
def test_blocks_find_what_one_search_of_the_whole_file_finds(tmp_path_factory, lines, block):
    text = "\n".join(f"misfit = {line}" if isinstance(line, int) else line for line in lines)
    path = tmp_path_factory.getbasetemp() / "blocks"
    path.write_bytes(text.encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(output, "BLOCK", block)
        patch.setattr(output, "OVERLAP", 64)
        assert last_match(path, MISFIT) == [None, *MISFIT.findall(text)][-1]
        assert last_line(path) == ["", *text.strip().splitlines()][-1].strip()


def test_gigabytes_are_not_read(tmp_path):
    with open(tmp_path / "out", "wb") as file:
        file.seek(2**40)  # a terabyte of hole, which no test could read in time
        file.write(b"\nmisfit = 2.5\n7\n")
    assert (last_match(tmp_path / "out", MISFIT), last_line(tmp_path / "out")) == ("2.5", "7")
    assert output.tail(tmp_path / "out").endswith("misfit = 2.5\n7")
