"""Instruction files, by the examples and rules of the PEST++ manual."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from launch import ROOT

from mpiopt.pest.instructions import Instructions
from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError

REFERENCE = ROOT.parent / "shared" / "reference" / "pest"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("pest") / "model.ins"

    def read(instructions, output, delimiters="", first="pif ~\n"):
        path.write_text(first + instructions)
        reader = Instructions(path, delimiters)
        values = reader.read(output.encode().splitlines(keepends=True), "model.out")
        return dict(zip((name for name, _ in reader.observations()), values, strict=True))

    return read


@pytest.mark.parametrize(
    ("instructions", "output", "values"),
    [
        ("l2 !a!\n\nL1\nl1 !B!", "x\n1.5\nx\r\n-2\r\n", [1.5, -2]),
        ("~NO. 3~\n~VECTOR~\nl1 !a!", "VECTOR\n1\nNO. 3 VECTOR\n2\nVECTOR\n3", [3]),
        ("~Head~ !a!", "head 1\nHead 2", [2]),
        (
            "~STEP 10~ ~STRAIN~\nl1 ~=~ ~=~ !a!",
            "STEP 10 STRESS\nX = 1 S = 2\nSTEP 10 STRAIN\nX = 3 S = 4",
            [4],
        ),
        ("~STEP~\n& ~STRAIN~ !a!", "STEP 1\nSTRAIN STEP 2\nSTEP STRAIN 3", [3]),
        ("~OUTPUTS:~ w w w !a!", "MODEL OUTPUTS: 2.8 4.4 -4.5 8.3", [-4.5]),
        ("l1 w w !a!", "  1 2\t3", [2]),
        ("l1 !dum! w w w !a!", " 4.33 -20.3 23.39 3.39", [3.39]),
        ("l1 !dum! !DUM! !a!", "well, 2 ,3", [3]),
        ("l1 w w !a!", "x,1,2 ", [2]),
        ("l1 w w !a!", "Jan 1,2020 3.5", [3.5]),
        ("l1 t12 ~=~ !a!", "A = 1, B = 2, C = 3", [3]),
        ("l1 t3 !a!", "abc123", [123]),
        ("l1 [a]1:8 [b]9:16\n& [c]17:40", "1236.5678495.000-900.000", [1236.567, 8495, -900]),
        ("l1 (a)6:7 !b!", "1.5 123.456 9", [123.456, 9]),
        ("l1 (a)2:5", "1   -7.25", [-7.25]),
        ("l1 ~=~ !a! ~%~ !b! ~ of~", "CONTENT=21.34% 5 of 7%", [21.34, 5]),
        ("l1 !a! ~-~ !b!", "-1.5-2", [-1.5, 2]),
        ("l1 !a! !b! !c! !d! !e!", "1.5D+02 2.5-101 -.5q1 +3. 1.0+1", [150, 2.5e-101, -5, 3, 10]),
        ("l1 !k(1,2).x! [k:2]3:3", "\ufeff1 2", [1, 2]),
        ("~µg~ !a!", "µg 4", [4]),
    ],
)
def test_each_instruction_reads_its_number(read, instructions, output, values):
    assert list(read(instructions, output).values()) == values


def test_further_delimiters_separate_numbers(read):
    assert read("l1 !a! w !b! (c)5:5", "1|2;3", delimiters="|;") == {"a": 1, "b": 2, "c": 3}


@pytest.mark.parametrize(
    ("instructions", "output", "message"),
    [
        ("l1 !a!\nl3 !b!", "1\n2", "line 3, fails at model.out, line 2: l3 goes past the end"),
        ("l1\n~HEAD~", "HEAD\n2", "line 3, fails at model.out, line 1: ~HEAD~ is on no later line"),
        ("l2 ~=~ !a!", "=1\n2\n=3", "line 2, fails at model.out, line 2: ~=~ is not in the rest"),
        ("l1 !a!\n& !b!", "1 ", "line 3, fails at model.out, line 1: !b! finds nothing"),
        ("l1 !a!", "1_0", "finds '1_0', which is no number"),
        ("l1 !a!", "2020-01", "finds '2020-01', which is no number"),
        ("l1 [a]1:3", "1 2", "finds '1 2', which is no number"),
        ("l1 [a]5:9", "1 2", "finds '', which is no number"),
        ("l1 (a)2:3", "1   2", "finds nothing in its columns"),
        ("l1 w w", "1 2 ", "w finds nothing"),
        ("l1 t9", "1 2", "t9 is past the end"),
        ("l1 !a! t2", "123 4", "t2 goes backwards"),
    ],
)
def test_an_instruction_that_fails_names_both_files_and_lines(read, instructions, output, message):
    with pytest.raises(
        EvaluationFailure, match=r"model\.ins, line \d, fails at model\.out, line \d"
    ) as caught:
        read(instructions, output)
    assert message in caught.value.message and caught.value.cause is Cause.ERROR


@pytest.mark.parametrize("word", ["NaN", "-Infinity", "******", "1e999", "1.0+999"])
def test_a_number_that_is_not_finite_fails_as_such(read, word):
    with pytest.raises(EvaluationFailure) as caught:
        read("l1 !a!", word)
    assert caught.value.cause is Cause.NOT_FINITE


@pytest.mark.parametrize(
    "line",
    ["!a!", "l0", "l1 x", "l1 !a", "~open", "l1 ~~", "l1 [a]5:2", "l1 (a)0:2", "l1 [a]1", "& !a!", "w"],
)
def test_a_damaged_instruction_is_refused_with_its_line(read, line):
    with pytest.raises(InputError, match=r"model\.ins, line 3: "):
        read(f"\n{line}", "1")


@pytest.mark.parametrize("first", ["", "pif", "ptf ~", "pif !", "pif a", "pif ~~"])
def test_the_first_line_must_name_a_delimiter(read, first):
    with pytest.raises(InputError, match="line 1: "):
        read("\nl1 !a!", "1", first=first)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5), st.data())
def test_every_kind_of_observation_reads_back_what_fortran_writes(read, numbers, data):
    letter = data.draw(st.sampled_from(["E", "D", "d", ""]))
    output = "".join(f"{number:.16e}".replace("e", letter).rjust(26) for number in numbers)
    spellings = ["!y{0}!", "[y{0}]{1}:{2}", "(y{0}){2}:{2}", "t{1} !y{0}!", "w !y{0}!"]
    items = [
        data.draw(st.sampled_from(spellings)).format(i, 26 * i + 1, 26 * i + 26) for i in range(len(numbers))
    ]
    assert (
        list(read("l1 " + data.draw(st.sampled_from([" ", "\n& "])).join(items), output).values()) == numbers
    )


PIECES = [
    "l1",
    "l2",
    "w",
    "t3",
    "&",
    "!a!",
    "!dum!",
    "[b]1:4",
    "(c)2:5",
    "~1~",
    "~",
    "!",
    "[",
    ":",
    " ",
    "\n",
    "é",
]


@given(st.lists(st.sampled_from(PIECES), max_size=8), st.text("12.-e, \n*", max_size=12))
def test_no_instruction_file_gives_a_traceback(read, pieces, output):
    try:
        values = read("l1 " + " ".join(pieces), output)
    except (InputError, EvaluationFailure) as error:
        assert "model.ins, line " in str(error)
    else:
        assert all(isinstance(value, float) for value in values.values())


@pytest.mark.skipif(not REFERENCE.exists(), reason="the reference data are absent")
def test_the_stored_values_of_the_pestpp_benchmark():
    reader = Instructions(REFERENCE / "out1.dat.ins")
    with open(REFERENCE / "out1_copy.dat", "rb") as file:
        found = dict(zip((name for name, _ in reader.observations()), reader.read(file, "out1"), strict=True))
    stored = {
        name: float(text)
        for name, text in map(str.split, (REFERENCE / "out1.dat.obf").read_text().splitlines())
    }
    assert len(stored) == 20 and {name: found[name] for name in stored} == pytest.approx(stored, rel=1e-7)
