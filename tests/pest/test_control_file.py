"""Control files, classic and of version 2."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pest_cases import OBSERVATIONS, PARAMETERS, control_file, write_case

from mpiopt.pest.case import read_case
from mpiopt.system.errors import InputError

RICH = {
    "parameters": f"{PARAMETERS}\nC.1 TIED factor 3.0+0 0 0 p -2 1.5D1\nd fixed factor 7 9 8 p 1 0\nc.1 B",
    "observations": f"{OBSERVATIONS}\ntop 9 3 Less_than\nfoot 1 3 g_foot",
    "prior": "PI1 2.0 * log(B) - 1.5 * a\n& = 4 0.5\n& regul_b\npi2 -1 * a = -1 2 early2",
    "mode": "regularisation",
    "rest": "* regularization\n4 4.2 0.1\n2 1e-3 1e3\n1.3 0.01 1\n++ forecasts(Y4, y3) lambdas(1,10) # why",
}
VERSION_2 = {
    "case.pst": """pcf version=2
* control data keyword
PESTMODE regularization  # a comment
noptmax 3
phimlim 4
phimaccept 4.2
wfinit 2
wfmin 1e-3
wfmax 1e3
forecasts y4,y3
* parameter data external
Tables\\Adjustable.csv
others.dat sep w missing_values NA
* observation data external
observations.csv sep=;
* model command line
run
* model input external
inputs.csv
* model output
model.ins model.out
* prior information external
prior.csv
""",
    "tables/adjustable.csv": "NAME,transform,value,lower_bound,upper_bound,group,note\n"
    'a,none,0.5,-10,10,p,"x, y"\n\nb,log,1.0,0.01,100,p,\n',
    "others.dat": "parnme partrans parval1 parlbnd parubnd pargp scale offset partied\n"
    "c.1 tied 3 0 0 p -2 15 b\nd fixed 7 9 8 p NA NA NA\n",
    "observations.csv": "obsnme obsval weight obgnme\n".replace(" ", ";")
    + RICH["observations"].replace(" ", ";"),
    "inputs.csv": "pest_file,model_file\nmodel.tpl,model.in\n",
    "prior.csv": "pilbl,equation,weight,obgnme\npi1,2.0 * log(b) - 1.5 * a = 4,0.5,regul_b\n"
    "pi2,-1*a=-1,2,early2",
}


def meaning(case):
    return (
        [
            (p.name, p.transform, p.start, p.scale, p.offset, p.parent, p.ratio)
            for p in case.parameters.values()
        ],
        [row[1:] for row in case.observations + case.prior],
        [pair[1:] for pair in case.inputs + case.outputs],
        case.forecasts,
        case.target,
    )


MEANING = (
    [
        ("a", "none", 0.5, 1, 0, "", 1),
        ("b", "log", 1, 1, 0, "", 1),
        ("c.1", "tied", 3, -2, 15, "b", 3),
        ("d", "fixed", 7, 1, 0, "", 1),
    ],
    [
        ("y1", 3.1, 2, "early", 0, None),
        ("y2", 4.9, 2, "early", 0, None),
        ("y3", 7.2, 1, "late", 0, None),
        ("y4", 0, 0, "late", 0, None),
        ("top", 9, 3, "less_than", -1, None),
        ("foot", 1, 3, "g_foot", 1, None),
        ("pi1", 4, 0.5, "regul_b", 0, {"b": 2, "a": -1.5}),
        ("pi2", -1, 2, "early2", 0, {"a": -1}),
    ],
    [("model.tpl", "model.in"), ("model.ins", "model.out")],
    ["y4", "y3"],
    (4, 4.2, 2, 1e-3, 1e3),
)


def test_the_classic_format_and_version_2_mean_the_same(tmp_path):
    assert meaning(read_case(write_case(tmp_path, **RICH))) == MEANING
    assert meaning(read_case(write_case(tmp_path, files=VERSION_2))) == MEANING


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_means_the_same(tmp_path, encoding):
    text = control_file(**RICH).replace("\n", "  # é\r\n\r\n").replace(" relative ", "\tRELATIVE\t")
    (tmp_path / "case.pst").write_bytes(text.encode(encoding))
    assert meaning(read_case(tmp_path / "case.pst")) == MEANING


def test_words_after_a_parameter_or_an_observation_are_a_note(tmp_path):
    parameters, observations = "a none relative 0.5 -10 10 p 2 0 1 the offset", "y1 3.1 2 early well 12"
    case = read_case(write_case(tmp_path, parameters, observations))
    assert (case.parameters["a"].scale, case.observations[0][1:5]) == (2, ("y1", 3.1, 2, "early"))


def test_what_only_tunes_pest_is_listed_once(tmp_path):
    remarks = read_case(write_case(tmp_path, **RICH)).remarks
    (unused,) = [remark for remark in remarks if "unused" in remark]
    assert all(
        name in unused for name in ("lambdas", "IREGADJ", "FRACPHIM", "* parameter groups", "NOPTMAX 20")
    )
    assert "forecasts" not in unused and "phimlim" not in unused.lower()


def test_columns_of_version_2_hold_an_observation_within_a_range(tmp_path):
    table = "obsnme;obsval;weight;obgnme;less_than;greater_than\ny3;0;1;p;5;2\ny4;0;1;p;;nan\ny5;0;0;p;1;"
    case = read_case(write_case(tmp_path, files=VERSION_2 | {"observations.csv": table}))
    found = [(row.name, row.value, row.side) for row in case.observations]
    assert found == [("y3", 2, 1), ("y3", 5, -1), ("y4", 0, 0), ("y5", 0, 0)]


def test_options_tie_groups_and_enforce_tied_bounds(tmp_path):
    parameters = "a none relative 2 -10 10 p 1 0\nb none relative -4 -8 6 p 1 0\nc log factor 1 1 2 q 1 0"
    case = read_case(write_case(tmp_path, parameters, rest="++tie_by_group(TRUE) enforce_tied_bounds(true)"))
    a, b, c = case.parameters.values()
    assert (a.low, a.high, b.parent, b.ratio, c.adjustable) == (-3, 4, "a", -2, True)


def test_several_commands_all_run_unless_they_are_for_derivatives(tmp_path):
    assert len(read_case(write_case(tmp_path, command="one\ntwo")).commands) == 2
    case = read_case(write_case(tmp_path, PARAMETERS[:-1] + "2", command="one\ntwo"))
    assert [line.text for line in case.commands] == ["one"] and "DERCOM" in case.remarks[-1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("pcf", "pif ~", "begins with pcf"),
        ("regularisation", "pareto", "PESTMODE 'pareto' is not supported"),
        ("regularisation", "prediction", "PESTMODE 'prediction' is not supported"),
        ("early\nlate", "early noise.cov\nlate", "observation covariance matrix 'noise.cov'"),
        ("early\nlate", "early 5.0\nlate", "GTARG"),
        ("lambdas(1,10)", "obscov(noise.cov)", "obscov asks for an observation covariance"),
        ("lambdas(1,10)", "opt_dec_var_groups(p)", "opt_dec_var_groups"),
        ("lambdas(1,10)", "lambdas 10", "expected an option"),
        ("* parameter groups", "* svd assist", "SVD-assist"),
        ("* parameter groups", "* parameter gruops", "is unknown"),
        ("c.1 B", "e = a * b", "secondary parameters"),
        ("c.1 B", "c.1 d", "no adjustable parameter"),
        ("d fixed", "d tied", "nothing names its parent"),
        ("d fixed", "A fixed", "on line 14 too"),
        ("0.5 -10 10", "0,5 -10 10", "PARVAL1 must be a finite number, not '0,5'"),
        ("0.5 -10 10", "11 -10 10", "outside its bounds"),
        ("0.01 100 p 1 0 1", "0 100 p 1 0 1", "lower bound must be above zero"),
        ("0.01 100 p 1 0 1", "0.01 100", "expected PARNME PARTRANS"),
        ("0.01 100 p 1 0 1", "0.01 100 p 1e308 0 1", "overflow"),
        ("y2 4.9 2 early", "y2 4.9 2 <@early", "begin it with l_ or g_"),
        ("y2 4.9 2", "y2 4 9 2", "expected OBSNME"),
        ("y2 4.9 2", "y2 4.9 -2", "negative"),
        ("y2 4.9 2", "Y1 4.9 2", "on line 23"),
        ("4 6 1 2 2", "4 7 1 2 2", "NOBS is 7"),
        ("1 1 single", "2 1 single", "NTPLFLE"),
        ("log(B)", "b", "needs log(b)"),
        ("-1 * a =", "-1 * d =", "'d', which is no adjustable"),
        ("-1 * a =", "a =", "expected an equation"),
        ("Y4,", "y9,", "the forecast 'y9' is no observation"),
        ("4 4.2", "4 3", "PHIMACCEPT no less"),
        ("model.in\n", "C:\\model.in\n", "all evaluations would share"),
    ],
)
def test_what_is_damaged_or_unsupported_is_refused_with_its_line(tmp_path, old, new, cause):
    text = control_file(**RICH)
    line = text[: text.index(old)].count("\n") + 1
    (tmp_path / "case.pst").write_text(text.replace(old, new, 1))
    with pytest.raises(InputError, match=rf"case\.pst, line {line}: .*{re.escape(cause)}"):
        read_case(tmp_path / "case.pst")


def test_a_fault_in_a_table_names_the_table(tmp_path):
    path = write_case(tmp_path, files=VERSION_2 | {"inputs.csv": "pest_file,model_file\n\nmodel.tpl\n"})
    with pytest.raises(InputError, match=r"inputs\.csv, line 3: it has 1 entries"):
        read_case(path)


def test_the_limit_counts_only_adjustable_parameters(tmp_path):
    lines = [f"p{i} log factor 1 0.1 10 p 1 0" for i in range(1001)]
    with pytest.raises(InputError, match="line 1014: the case has 1,001 adjustable parameters"):
        read_case(write_case(tmp_path, "\n".join(lines)))
    assert (
        len(read_case(write_case(tmp_path, "\n".join(lines).replace("log", "fixed", 1))).parameters) == 1001
    )


@given(st.data())
def test_a_damaged_file_gets_a_line_and_never_a_traceback(tmp_path_factory, data):
    folder = tmp_path_factory.getbasetemp() / "damaged"
    files = data.draw(st.sampled_from([{"case.pst": control_file(**RICH)}, VERSION_2]))
    name = data.draw(st.sampled_from(sorted(files)))
    start = data.draw(st.integers(0, len(files[name])))
    end, new = start + data.draw(st.integers(0, 30)), data.draw(st.text('\n *+&=,"#(0-.ex\0', max_size=3))
    try:
        case = read_case(
            write_case(folder, files=files | {name: files[name][:start] + new + files[name][end:]})
        )
    except InputError as error:
        assert re.search(r", line \d+: ", str(error))
    else:
        assert all(p.low <= p.start <= p.high for p in case.parameters.values() if p.adjustable)
