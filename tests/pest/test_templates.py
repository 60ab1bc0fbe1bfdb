"""Templates, and the digits that their fields get."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pest_cases import write_case

from mpiopt.objectives.command.placeholders import NoValue
from mpiopt.pest.case import read_case
from mpiopt.pest.fields import Fields
from mpiopt.pest.templates import Template
from mpiopt.system.errors import InputError


@pytest.fixture(scope="module")
def prepare(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pest")

    def prepare(template, parameters="a none relative 1 -1e6 1e6 p 1 0", rest=""):
        case = read_case(write_case(folder, parameters, rest=rest))
        (folder / "model.tpl").write_bytes(template if isinstance(template, bytes) else template.encode())
        template = Template(folder / "model.tpl")
        return template, Fields(case, [template])

    return prepare


@pytest.mark.parametrize(
    ("text", "value", "filled"),
    [
        ("~a ~|~ A      ~", 1 / 3, ".333|      .333"),
        ("~a    ~~a    ~", -1234.5678, "-1234.6-1234.6"),
        ("~a      ~", 1.23456789e-9, "1.2346e-9"),
        ("~a                           ~", 0.1 + 0.2, "      0.3000000000000000400000"),
    ],
)
def test_a_parameter_has_one_value_with_the_digits_of_its_narrowest_field(prepare, text, value, filled):
    template, fields = prepare(f"ptf ~\n{text}")
    assert template.filled(fields.texts({"a": value})).decode() == filled


def test_tied_fixed_scale_and_offset_reach_the_model(prepare):
    parameters = "a log factor 2 1 9 p 10 1\nb tied factor 6 0 0 p -1 0\nc fixed factor 5 0 0 p 2 -1\nb a"
    template, fields = prepare("ptf $\n$a   $ $b   $ $c   $", parameters)
    assert template.filled(fields.texts({"a": 4.0})) == b"41.000 -12.00 9.0000"
    assert fields.values({"a": 4.0}) == {"a": 4, "b": 12, "c": 5}


@pytest.mark.parametrize(
    ("value", "text"), [(1.26e-5, ".0000126"), (-9.9999999, "-10.0000"), (1e6, "1000000.")]
)
def test_an_option_forbids_exponents(prepare, value, text):
    _, fields = prepare("ptf ~\n~a     ~", rest="++tpl_force_decimal(true)")
    assert fields.texts({"a": value}) == {"a": text}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_the_rest_of_a_template_keeps_its_bytes(prepare, encoding):
    text = "ptf #\r\n°C {{x}} ~\t#Ä€ #\r\n\x0c end"
    template, fields = prepare(text.encode(encoding), "ä€ none relative 1 0 2 p 1 0")
    assert template.filled(fields.texts({"ä€": 1.5})) == "°C {{x}} ~\t1.500\r\n\x0c end".encode(
        encoding[:6].rstrip("-")
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pft ~\n~a~", "model.tpl, line 1: it must be ptf"),
        ("ptf ~\n~a  ~\n~a  \n~", "model.tpl, line 3: a ~ is not closed"),
        ("ptf ~\n~a  ~ ~a", "model.tpl, line 2: a ~ is not closed"),
        ("ptf ~\n\n~  ~", "model.tpl, line 3: expected one parameter's name"),
        ("ptf ~\n~a  ~\n~z  ~", "model.tpl, line 3: z is no parameter of case.pst"),
        ("ptf ~\nnothing", "case.pst, line 14: a is in no template"),
        ("ptf ~\n~a     ~\n~a~", "model.tpl, line 3: a = 1e-05 does not fit its 3 characters"),
    ],
)
def test_a_fault_is_refused_with_its_line(prepare, text, message):
    with pytest.raises(InputError, match=message):
        prepare(text, "a none relative 1e-5 0 1 p 1 0")


def test_a_value_that_a_field_spoils_is_reported(prepare):
    _, fields = prepare("ptf ~\n~a ~", "a log factor 1234 1 1e12 p 1 0")
    assert fields.remarks == ["a = 1234 is written as 1.e3; widen its field in model.tpl, line 2."]
    with pytest.raises(NoValue, match="does not fit the 4 characters"):
        fields.texts({"a": 1e11})


def test_a_step_must_show_in_a_tied_parameters_field_too(prepare):
    _, fields = prepare(
        "ptf ~\n~a         ~ ~b  ~", "a log factor 2 1 9 p 1 0\nb tied factor 20 0 0 p 1 0\nb a"
    )
    assert fields.rounding("a").resolution(2.0) == pytest.approx(0.001)


@given(
    st.integers(6, 26),
    st.sampled_from([1, -1, 0.1, 1e-3, 7]),
    st.sampled_from([0, 0.3, -100]),
    st.floats(-50, 50),
)
def test_the_search_keeps_to_values_that_are_written_exactly(prepare, width, scale, offset, value):
    _, fields = prepare(f"ptf ~\n~{'a':{width - 2}}~", f"a none relative 1 -50 50 p {scale} {offset}")
    rounding = fields.rounding("a")
    rounded = rounding.round(value)
    text = fields.texts({"a": rounded})["a"]
    assert -50 <= rounded <= 50 and rounding.round(rounded) == rounded and len(text) <= width
    assert abs(rounded - value) <= rounding.resolution(value) + 1e-10
    if (scale, offset) == (1, 0):
        assert float(text) == rounded
    assert float(text) == pytest.approx(rounded * scale + offset, rel=1e-14, abs=1e-13 * abs(offset) + 1e-300)


@given(st.text("~a \n\r1é", max_size=20))
def test_no_template_gives_a_traceback(prepare, text):
    try:
        template, fields = prepare(f"ptf ~\n{text}")
    except InputError as error:
        assert ", line " in str(error)
    else:
        assert len(template.filled(fields.texts({"a": 1.0})).decode()) == len(text)
