import codecs
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpiopt import Choice, Integer, Problem
from mpiopt.job.problem import make_task
from mpiopt.known import read_known
from mpiopt.system.errors import InputError
from mpiopt.tables import sheet
from mpiopt.tables.numerals import Numerals

pytestmark = pytest.mark.filterwarnings("error")

BOUNDS = {"alpha": (-2, 2000), "n": Integer(1, 6), "solver": Choice(["cg", "gmres"])}
CLEAN = "alpha,n,solver,fun\n0.5,2,cg,3.25\n1250.75,3,gmres,-1.125\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [((0.5, 2, 0), 3.25), ((1250.75, 3, 1), -1.125)]


@pytest.fixture
def read(tmp_path):
    def call(content, bounds=BOUNDS, **more):
        path = tmp_path / "known.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        (known,) = read_known([make_task(Problem(sum, bounds, known=path), **more)])
        return [(x, outcome.cause or outcome.objectives or outcome.value) for x, outcome in known]

    return call


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        codecs.BOM_UTF8 + CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r") + "\x1a",
        CLEAN.rstrip(),
        ("Température\n" + CLEAN).encode("cp1252"),
        ("Результаты\n" + CLEAN).encode("cp1251"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        "sep=:\n" + CLEAN.replace(",", ":"),
        SEMICOLONS.replace("1250", "1.250"),
        SEMICOLONS.replace("1250", "1\u202f250").replace("-", "\u2212"),
        CLEAN.replace("1250.75", '"1,250.75"'),
        'alpha,n,solver,fun\n"0,5",2,cg,"3,25"\n"1250,75",3,gmres,"-1,125"\n',
        CLEAN.replace("-1.125", "-1.125E+00").replace("3.25", "0.325D1").replace(",2,", ",2.0,"),
        CLEAN.upper().replace(",", " ,\u00a0"),
        "# " + CLEAN.replace(",", "   "),
        CLEAN.replace("fun", "Loss"),
        CLEAN.replace("fun", "Loss [J]").replace("alpha", "alpha (m/s)"),
        CLEAN.replace("fun", "fun[J]").replace("alpha", "alpha(m/s)"),
        "Runs of March,,,\n,,,\n\n" + CLEAN.replace("fun\n", "fun\nm,,,J\n") + ",,,\nChecked\n" + CLEAN,
        'id,fun,note,solver,n,alpha,\n1,3.25,"a,\nb",cg,2,0.5,\n2,-1.125,5" pipe,gmres,3,1250.75,\n',
    ],
)
def test_every_way_of_saving_gives_the_same_rows(read, content):
    assert read(content) == ROWS


@pytest.mark.parametrize("cell", ["", "NaN", "-inf", "#DIV/0!", "#N/A", "failed", "Err:502"])
def test_a_row_with_no_number_for_its_value_failed(read, cell):
    assert read(f"{CLEAN}1,1,cg,{cell}\n") == [*ROWS, ((1, 1, 0), "not finite")]


@pytest.mark.parametrize(("column", "good", "bad"), [("Status", "ok", "FAILED"), ("success", 1, 0)])
def test_a_stand_in_value_of_a_failed_row_is_not_believed(read, column, good, bad):
    assert read(f"a,fun,{column}\n1,5,{good}\n2,-999,{bad}\n", {"a": (0, 2)}) == [((1,), 5), ((2,), "error")]


def test_a_column_of_values_with_no_number_gets_a_warning(read):
    with pytest.warns(UserWarning, match="'result' has no number"):
        read("a,result\n1,good\n2,bad\n", {"a": (0, 2)})


def test_a_success_replaces_a_failure_at_the_same_point(read):
    assert read("a,fun\n1,\n1,5\n1,6\n", {"a": (0, 2)}) == [((1,), 5)]


def test_rows_outside_the_box_are_counted(read):
    with pytest.warns(UserWarning, match=r"3 known points lie outside.*line 4, where alpha = '-3'"):
        assert read(CLEAN + "-3,1,cg,0\n1,1.5,cg,0\n1,1,lu,0\n") == ROWS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "0,5,2,cg,3\n", "line 4: it has 5 cells"),
        (CLEAN + '1,1,cg,"2\n1,2,cg,3\n', "line 4: a quote is not closed"),
        (CLEAN + "1,1,cg,12 kg\n", "line 4: in column 'fun', '12 kg'"),
        (CLEAN + "\nn,alpha,solver,fun\n1,2,cg,3\n", "line 5: a second table"),
        (CLEAN + "Alpha,n,fun,solver\n", "line 4: a second table"),
        (CLEAN + ",1,cg,2\n", "line 4: alpha is blank"),
        (CLEAN + "#REF!,1,cg,2\n", "line 4: alpha is '#REF!'"),
        (SEMICOLONS + "1.234;1;cg;2\n", "line 4: in column 'alpha', '1.234' may mean"),
        ("alpha\tn\tsolver\tfun\n1,234\t1\tcg\t2\n", "line 2: in column 'alpha', '1,234' may mean"),
        (CLEAN.replace("alpha", "alpah"), "line 1: no column is named 'alpha'; rename 'alpah'"),
        ("alpha,n,N,solver,n,fun\n", "line 1: columns 2 and 5 are both named 'n'"),
        ("alpha,n,solver,cost,loss\n1,1,cg,2,3\n", "line 1: 'cost' or 'loss' may hold"),
        ("alpha,n,solver,run\n1,1,cg,2\n", "line 1: no column holds"),
        (CLEAN.partition("\n")[2], "has no header"),
        (CLEAN.replace("cg", "щи").encode("cp1251"), "line 2: .* not UTF-8"),
        (b"PK\x03\x04\x14\x00", "workbook"),
    ],
)
def test_doubt_gets_one_line_with_the_place_and_the_cause(read, content, words):
    with pytest.raises(InputError, match=words) as caught:
        read(content)
    assert "\n" not in str(caught.value)


def test_bounds_and_choices_that_a_spreadsheet_rounded_are_in_the_box(read):
    bounds = {"a": (0, math.pi), "b": (1 / 3, 1 / 3), "c": Choice([2 / 3]), "d": (0, 0.999999999)}
    row = "a,b,c,d,fun\n3.141592654,0.333333333333333,0.666666666666667,{},7\n"
    assert read(row.format(0), bounds) == [((math.pi, 1 / 3, 0, 0), 7)]
    with pytest.warns(UserWarning, match="d = '1' is outside"):
        assert not read(row.format(1), bounds)


def test_a_title_that_names_the_variable_is_not_the_header(read):
    assert read("Scan of, a, in March\na;0;3\na;fun\n1,5;2\n", {"a": (0, 3)}) == [((1.5,), 2)]


def test_a_lone_column_of_numbers_is_taken_with_a_warning(read):
    with pytest.warns(UserWarning, match="'rmse' is taken"):
        assert read(CLEAN.replace("fun", "RMSE")) == ROWS


@pytest.mark.parametrize("header", ["x[1],x[0]", "x1,x0", "X2,X1", "x_2,x_1"])
def test_variables_without_names_go_by_number(read, header):
    assert read(f"{header},y\n2,1,7\n", [(0, 3)] * 2) == [((1, 2), 7)]


def test_a_file_with_more_numbered_variables_is_refused(read):
    with pytest.raises(InputError, match="no header"):
        read("x0,x1,x2,fun\n1,1,1,7\n", [(0, 3)] * 2)


def test_names_that_differ_only_in_case_stay_apart_and_a_fixed_variable_needs_no_column(read):
    assert read("T, t,fun\n1,2,3\n", {"t": (0, 3), "T": (0, 3), "g": (9, 9)}) == [((2, 1, 9), 3)]


def test_several_objectives(read):
    assert read("f2,a,f1\n5,1,4\n", {"a": (0, 3)}, pareto=True) == [((1,), (4, 5))]
    with pytest.raises(InputError, match="fun_1, fun_2"):
        read("a,cost,mass\n1,4,5\n", {"a": (0, 3)}, pareto=True)


def test_a_column_named_after_a_constant_selects_rows(read):
    assert read("a,T,fun\n1,250,3\n2,300,4\n", {"a": (0, 3)}, constants={"T": 300.0}) == [((2,), 4)]
    assert read("a,gas,fun\n1,Argon,3\n2,neon,4\n", {"a": (0, 3)}, constants={"gas": "argon"}) == [((1,), 3)]


def test_a_series_reads_its_file_once(tmp_path, monkeypatch):
    path, reads = tmp_path / "known.csv", []
    path.write_text("Problem,a,fun\n" + "".join(f"P{i},1,{i}\n" for i in range(1000)))
    read_text = sheet.read_text
    monkeypatch.setattr(sheet, "read_text", lambda *given: reads.append(given) or read_text(*given))
    tasks = [make_task(Problem(sum, {"a": (0, 3)}, known=path), f"p{i}") for i in range(1001)]
    with pytest.warns(UserWarning, match="no evaluations for problem 'p1000'"):
        known = read_known(tasks)
    assert [outcome.value for rows in known for _, outcome in rows] == list(range(1000)) and len(reads) == 1
    with pytest.raises(InputError, match="1000 problems"):
        read_known([make_task(Problem(sum, {"a": (0, 3)}, known=path))])


def test_one_set_of_values_cannot_serve_different_problems(tmp_path):
    (path := tmp_path / "known.csv").write_text(CLEAN)
    with pytest.raises(InputError, match=r"problem 'b': .* other args"):
        read_known([make_task(Problem(sum, BOUNDS, args=name, known=path), name) for name in "ab"])


def test_limits(read, tmp_path):
    with pytest.raises(InputError, match="1,000,000 rows"):
        read("a,fun\n" + "1,1\n" * 1_001_000)
    with pytest.raises(InputError, match="line longer"):
        read("," * 2_000_000)
    with open(path := tmp_path / "huge.csv", "wb") as file:
        file.truncate(201 * 2**20)
    with pytest.raises(InputError, match="200 MB"):
        read_known([make_task(Problem(sum, BOUNDS, known=path))])


@given(st.floats(-1e9, 1e9), st.sampled_from(["", ".3f", ",.3f", ".3E", ",.0f", ".4g"]), st.booleans())
def test_a_number_is_read_rightly_in_either_convention(number, form, continental):
    swap = str.maketrans(".,", ",.") if continental else {}
    cells = [format(number, form).translate(swap), "1,000.5".translate(swap)]
    read = Numerals(";" if continental else ",", lambda: cells).read(cells[0])
    assert math.isclose(read, float(format(number, form.replace(",", ""))))
