import codecs
import json
import sys
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpiopt.problem_file.reader import read_problem_file
from mpiopt.problem_file.toml_text import parse_toml
from mpiopt.system.errors import InputError

CLEAN = """\
[variables]
alpha = [-0.5, 2.5]  # température
beta = { low = 0.005, high = 0.1, log = true }
solver = { choices = ["cg", "gmres"] }

[objective]
python = "tools/fitted.py:loss"

[search]
method = "gsa"
max_evals = 5000
target = 0.25
options = { r = 3.5 }
known = "data/new.csv"
x0 = { alpha = 1.5, beta = 0.01, solver = "cg" }
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools" / "fitted.py").write_text("def loss(p):\n    return 0\n")

    def call(content):
        (path := tmp_path / "p.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        tasks, settings = read_problem_file(path)
        return [(it.space.describe(), it.objective.fun, it.target, it.x0, it.known) for it in tasks], settings

    yield call
    sys.modules.pop("fitted", None)


def test_the_clean_file(read, tmp_path):
    ((variables, _, *rest),), settings = read(CLEAN)
    assert [it["kind"] for it in variables] == ["real", "log", "choice"]
    assert rest == [0.25, [1.5, 0.01, 0], str(tmp_path / "data" / "new.csv")]
    assert settings == {"method": "gsa", "max_evals": 5000, "options": {"r": 3.5}}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman"])
def test_encodings(read, encoding):
    assert read(CLEAN.replace("\n", "\r\n").encode(encoding)) == read(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[search]", "[ Search ]"),
        ("max_evals", "Max Evals"),
        ("r = 3.5", 'R = "3.5",'),
        ("true", "True"),
        ("true", '"TRUE"'),
        ('"gsa"', "GSA"),
        ('"cg"', "\u201ccg\u201d"),
        ('"gmres"', "\u2018gmres\u2019"),
        ('"gsa"', '"gsa\u201d'),
        (" = ", "\u00a0=\u00a0\u200b"),
        ("-0.5", "\u2212.5"),
        ("/", "\\"),
        ("/", "\\\\"),
        ("0.25", "0,25"),
        ("0.005, high = 0.1", "0,005, high = 0,1"),
        ("[-0.5, 2.5]", '["-0,5", "2.5"]'),
        ("5000", '"5000"'),
        ("0.25", '"2.5e-1"'),
        ("alpha = 1.5", 'alpha = "1.5"'),
        ('{ alpha = 1.5, beta = 0.01, solver = "cg" }', '[1.5, 0.01,\n"cg",]'),
    ],
)
def test_what_can_mean_only_one_thing_is_mended(read, clean, typed):
    assert clean in CLEAN and read(CLEAN.replace(clean, typed)) == read(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "words"),
    [
        ("max_evals", "max_eval", "line 11: .* Did you mean 'max_evals'"),
        ("log", "logg", "line 3: .* Did you mean 'log'"),
        ("[search]\n", "", "line 9: .* belongs under .search."),
        ("target = 0.25", "max_evals = 9", "line 12: .* twice, first on line 11"),
        ("target = 0.25", "Max_Evals = 9", "line 12: .* twice"),
        ("target = 0.25", "[search]", "line 12: .* twice, first on line 9"),
        ("[-0.5, 2.5]", "[-0,5, 2,5]", "line 2: 0,5 .* decimal comma"),
        ("[-0.5, 2.5]", "[0,5,2,5]", "line 2: .* decimals with a point"),
        ('["cg", "gmres"]', "[0,5, 1,5]", "line 4: .* decimal comma"),
        ("[-0.5, 2.5]", "(-0.5, 2.5)", "line 2: .* square brackets"),
        ("[-0.5, 2.5]", "[2.5, -0.5]", "line 2: .* reversed"),
        ("2.5]", "2.5", "line 2: .* closing ]"),
        ("5000", "5,000", "line 11: .* write 5000"),
        ("5000", "5.000", "line 11: .* write 5000"),
        ("0.25", "1,250", "line 12: .* ambiguous"),
        ("5000", "5 000", "line 11: .* no spaces"),
        ("5000", "", "line 11: .* missing"),
        ("5000", "-3", "line 11: max_evals must be"),
        ("max_evals =", "max_evals:", "line 11: .* name = value"),
        ('"gsa"', '"gsa', "line 10: a quote is not closed"),
        ('"gsa"', '"gas"', "line 10: unknown method"),
        ('["cg", ', "[cg, ", 'line 4: .* quotes: "cg"'),
        ("true }", "true\n}", "line 3: .* same line"),
        ("fitted.py", "fited.py", "line 7: cannot find"),
        ("alpha = 1.5", "alpha = 7", "line 15: x0: alpha = 7 is outside"),
        ("0.25", '"low"', "line 12: target must be a number"),
        ("0.25", "1.2.3", "line 12: .* not valid TOML"),
        ("0.25", "[" * 5000, "line 12: .* nested"),
    ],
)
def test_the_rest_gets_one_line_with_the_place(read, clean, typed, words):
    with pytest.raises(InputError, match=words) as caught:
        read(CLEAN.replace(clean, typed))
    assert "\n" not in str(caught.value)


def test_the_line_is_that_of_the_entry_in_a_series(read):
    with pytest.raises(InputError, match=r"line 19: .* reversed"):
        read(CLEAN + "[[series]]\n[[series]]\n[series.variables]\nalpha = [3, 1]\n")


def test_a_legacy_code_page_is_refused_where_it_matters(read):
    assert read(CLEAN.replace('"gmres"', "\u201cgmres\u201d").encode("cp1252")) == read(CLEAN)
    assert read(CLEAN.replace("beta", "bêta"))[0][0][0][1]["name"] == "bêta"
    with pytest.raises(InputError, match="line 3: the file is not UTF-8"):
        read(CLEAN.replace("beta", "bêta").encode("cp1252"))


def test_the_size_limit(read):
    with pytest.raises(InputError, match="limit of 4 MB"):
        read(codecs.BOM_UTF8 + b"#" * 2**22)


def test_a_pattern_keeps_its_backslashes():
    assert parse_toml(r'pattern = "\bmisfit (\S+)"', False)["pattern"] == r"\bmisfit (\S+)"
    assert parse_toml(r'pattern = "misfit (\\S+)"', False)["pattern"] == r"misfit (\S+)"


def test_the_rarer_forms_of_toml_keep_their_meaning():
    text = (
        'a."b.c" . d = """x # "y" \\\n \u201cz\u201d"""\n'
        "e = '''\n\\n'''\nf = [0x1F, 1_000, -inf, +1, 1e-05, 0, -0.0, 07:32:00, [1,2,3]]\n"
        "g = {h=1,2=3}\n[[i]]\nj = 1\n[[i]]\nj = 1979-05-27 07:32:00\n[constants]\nk = [1,2]\n"
    )
    assert parse_toml(text, False) == tomllib.loads(text)


TEXT = st.text(st.characters(max_codepoint=0x2100, exclude_characters="\x7f"), max_size=8)


@given(st.dictionaries(TEXT.filter(bool), TEXT | st.floats(-1e300, 1e300) | st.lists(st.integers())))
def test_valid_constants_are_never_changed(constants):
    lines = (" = ".join(json.dumps(it, ensure_ascii=False) for it in item) for item in constants.items())
    assert parse_toml("[constants]\n" + "\n".join(lines), False) == {"constants": constants}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"\u0041\U00000042.csv"', "AB.csv"),
        (r'"data\new\\caf\u00e9.csv"', "data/new/café.csv"),
        (r'"data\\u0041.csv"', "data/u0041.csv"),
        (r'"data\\\u0041.csv"', "data/A.csv"),
        (r'"C:\Users\ulla"', "C:/Users/ulla"),
    ],
)
def test_unicode_escapes_in_a_path_are_tomls(written, meant):
    assert parse_toml(f"known = {written}\ninputs = [{written}]", False) == {
        "known": meant,
        "inputs": [meant],
    }


@pytest.mark.parametrize("key", ["record.output", "record.folder", "env.INPUTS", "env.FILE", "columns.file"])
def test_a_users_name_that_is_also_a_key_for_a_path_keeps_its_backslashes(key):
    table, name = key.split(".")
    assert parse_toml(rf"{table} = {{ {name} = 'P = (\S+)' }}", False)[table][name] == r"P = (\S+)"


@pytest.mark.parametrize("key", ["file", "pest"])
def test_the_paths_of_measurements_and_of_a_case_may_have_backslashes(key):
    assert parse_toml(rf'{key} = "data\new"', False)[key] == "data/new"
