"""Files with several blocks, and the formats of well-known programs."""

import pytest

from mpiopt.results.outcome import EvaluationFailure
from mpiopt.system.errors import InputError

ROWS = "1,1.5\n2,2.25\n4,3\n"
RESIDUALS = [0.5, 1.75, 5]
PLATE = "Time,A1\n1,1\n2,2\n\nTime,B1\n1,5\n2,10\n"


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"Setting{number}: on\n" for number in range(3000)) + f"time,flow\n{ROWS}",
        "".join(f"Gain {number},{number}\n" for number in range(150)) + f"\ntime,flow\n{ROWS}",
        f"time,flow\n{ROWS}\nSettings\nGain,5\nOffset,0.2\nEnd time,2024-03-01 12:00\n",
        f"time,flow\n{ROWS}\ntime,depth\n1,9\n2,9\n4,9\n",
        f"time,flow\n{ROWS}time,depth\n5,9\n6,9\n",
        "time,flow\n1,1.5\n2,2.25\n\n# after lunch, new sensor\n4,3\n",
        "sample,time,flow\nblank,1,1.5\n#2,2,2.25\n#old,3,9\n#3,4,3\n",
        "time = seconds\nunit = 1\n\nsite,time,   flow,\n550,1,   1.5,\n550,2,   2.25,\n550,4,   3,\n",
        "time,depth,rain\n1,9,9\n2,9,9\n\nflow,time\n1.5,1\n2.25,2\n3,4\n",
        "time,flow\n1,1.5\nWARNING: battery at 11.2 V, 3 days left\n2,2.25\n4,3\n",
        "time,flow\n1,1.5\n2,2.25\n\nPage 2\ntime,flow\n4,3\n",
        f"time,flow\nelapsed,measured\n{ROWS}",
        f",Weir\ntime,flow\n{ROWS}",
        "time,flow,sample\n1,1.5,1A\n2,2.25,1B\n4,3,2A\n",
        "time,flow,depth,depth\n1,1.5,3 m,1\n2,2.25,4,2\n4,3,lost,3\n",
        'time note flow\n1 "see #4" 1.5\n2 NA 2.25\n4 "see #5" 3\n',
        "time,flow,flag\n1,1.5,A\n2,2.25,A\nsensor replaced\n3,NA,e\n4,3,A\n",
        "id,time,flow\n7,1,1.5\nB,2,2.25\nx9,4,3\n",
        "id time flow\nA 1 1.5\n8 2 2.25\nx9 4 3\n",
        "time,depth,,time,flow\n7,9,,1,1.5\n8,9,,2,2.25\n,,,4,3\n",
        "agency,time,flow,code\n5s,20d,14n,10s\nUS,1,1.5,A\nUS,2,2.25,A\nUS,4,3,P\n",
    ],
    ids=range(21),
)
def test_other_blocks_and_columns_do_no_harm(compare, text):
    assert compare(text) == RESIDUALS
    assert compare(text, columns="flow") == RESIDUALS
    assert not compare.warnings


def test_a_date_s_space_makes_no_title_a_header_and_no_tab_a_space(compare):
    model = "flow versus time\ntime flow\n2021-06-01 00:00 0\n2021-06-01 10:00 10\n"
    assert compare("time\tflow\n2021-06-01 01:00\t\n2021-06-01 02:00\t0\nRows: 2\n", model) == [2]


def test_each_column_is_sought_in_every_block(compare):
    assert compare(PLATE, at={"Time": "time"}, columns={"A1": "flow"}) == [1, 2]
    assert compare.measured.unused == ("B1",)
    assert compare(PLATE, at={"Time": "time"}, columns={"A1": "flow", "B1": "flow"}) == [1, 2, -3, -6]
    assert compare.measured.line.tolist() == [2, 3, 6, 7]


def test_of_two_blocks_with_the_column_the_user_chooses(compare):
    text = PLATE.replace("A1", "flow").replace("B1", "flow")
    assert compare(text) == [1, 2, -3, -6] and "count as replicates" in compare.warnings
    assert compare(text, header=1) == compare(text, table=1) == [1, 2]
    assert compare(text, header=5) == compare(text, table=-1) == [-3, -6]
    with pytest.raises(InputError, match="line 4 heads no rows"):
        compare(text, header=4)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time,flow\n1,1.5\n2,2.25\nsensor cleaned,by hand\n4,3\n", "line 4 is taken for a remark"),
        (f"time,flow\n{ROWS}\ndepth,rain\n5,9\n6,9\n", "from line 7 on are taken for another table"),
        (f"time,flow\n{ROWS}depth,rain (mm)\n5,4\n6,5\n", "from line 6 on are taken for another table"),
        ("time flow\n1 1.5\n2 2.25\n4 3\ndepth rain\n5 90\n", "from line 6 on are taken for another table"),
        (f"time,flow\n{ROWS}\nwavelength,gain\n400,9\n500,9\n", "from line 7 on are taken for another table"),
        ("time flow\n1 1.5\n2 2.25\n\n# after lunch\n4 3\n", "line 5 is taken for a remark"),
        ("time flow\n1 1.5\n2 2.25\nsensor cleaned\n4 3\n", "line 4 is taken for a remark"),
    ],
)
def test_words_that_may_be_a_header_or_a_remark_bring_a_warning(compare, text, warning):
    assert compare(text) == RESIDUALS
    assert warning in compare.warnings


@pytest.mark.parametrize(
    "text",
    [
        "Site A\ntime,flow\n1,1.5\n2,2.25\n\nSite B\ntime,flow\n4,3\n",
        "# Upstream\ntime,flow\n1,1.5\n2,2.25\n# Downstream\ntime,flow\n4,3\n",
        "Station,101\ntime,flow\n1,1.5\n2,2.25\n\nStation,102\ntime,flow\n4,3\n",
        "time,flow\nUpstream\n1,1.5\n2,2.25\nDownstream\n4,3\n",
        "time,flow\n# Site A\n1,1.5\n2,2.25\n# Site B\n4,3\n",
    ],
)
def test_blocks_with_different_titles_are_not_pooled_in_silence(compare, text):
    assert compare(text) == RESIDUALS
    assert "are pooled with those above" in compare.warnings
    assert (compare(text, table=1), compare(text, table=2), compare.warnings) == ([0.5, 1.75], [5], "")


def test_rows_that_start_anew_under_a_comment_are_replicates(compare):
    assert compare(f"time,flow\n{ROWS}\n# again, after cleaning\n{ROWS}") == RESIDUALS * 2


def test_fortran_s_fields_may_touch(compare):
    model = "time flow\n 0.00E+00 0.00E+00\n 2.00E+00-4.00E+00\n 4.00E+00 0.00E+00\n"
    assert compare("time,flow\n1,0\n2,0\n", model) == [-2, -4]
    with pytest.raises(EvaluationFailure, match="NaN"):
        compare(model=model.replace("-4.00E+00", "*********"))
    assert compare("bin,flow\n0.0-0.5,1\n", "bin flow\n0.0-0.5 3\n0.5-1.0 4\n", "bin") == [2]


def test_pages_under_one_title_are_one_table(compare):
    text = "Weir 7\nPage 1\ntime,flow\n1,1.5\n2,2.25\n\nWeir 7\nPage 2\ntime,flow\n4,3\n"
    assert (compare(text), compare(text, header=3), compare.warnings) == (RESIDUALS, RESIDUALS, "")


def test_a_name_that_is_a_number_is_not_the_model_s_column_of_that_number(compare):
    assert compare("time,flow,2\n1,1.5,9\n2,2.25,9\n4,3,9\n") == RESIDUALS


def test_a_block_in_other_units_or_a_stray_line_of_numbers_continues_no_table(compare):
    with pytest.raises(InputError, match="2 tables"):
        compare("time,flow\ns,l/s\n1,1\n\ntime,flow\ns,m3/s\n2,1\n")
    with pytest.raises(EvaluationFailure, match="stops early"):
        compare(model="time flow\n0 0\n1 2\nthe solver failed after:\n12 0.5\n")


def test_a_header_of_two_lines_names_a_column_by_both(compare):
    text = ",Upper,,Lower,\ntime,flow,level,flow,level\n1,9,9,1.5,9\n2,9,9,2.25,9\n4,9,9,3,9\n"
    assert compare(text, columns={"Lower flow": "flow"}) == RESIDUALS
    with pytest.raises(InputError, match="columns 2 and 4 are both named 'flow'"):
        compare(text, columns="flow")


@pytest.mark.parametrize("above", ["", "Gauge 7\n", "# a b\n", "what,ever\n"])
def test_without_a_header_columns_go_by_number(compare, above):
    keys = {"header": False, "at": {"1": "time"}, "columns": {"2": "flow"}, "sigma": {"flow": 0.5}}
    assert compare(above + ROWS, **keys) == [1, 3.5, 10]
    assert (compare.measured.names, compare.measured.at_name) == (("flow",), "time")


@pytest.mark.parametrize(("mark", "value"), [(".", 12.758), (",", 12758)])
def test_the_decimal_mark_is_asked_for_where_it_is_open(compare, mark, value):
    text = "time;flow\n0;12.758\n"
    with pytest.raises(InputError, match=r'decimal = "\."'):
        compare(text)
    assert compare(text, decimal=mark) == [-value]
    assert compare("time,flow\n0,0\n", text, objective={"decimal": mark}) == [value]


XVG = """# gmx energy -f run.edr
@    title "GROMACS Energies"
@    xaxis  label "Time (ps)"
@    yaxis  label "(K), (bar)"
@TYPE xy
@ view 0.15, 0.15, 0.75, 0.85
@ legend 0.78, 0.8
@ s0 legend "Temperature"
@ s1 legend "flow"
    0.000000  300.0  0.0
    5.000000  301.0  10.0
"""
PROBES = "# Probe 0 (0.1 0.2 0)\n# Probe 1 (0.3 0.2 0)\n#  Probe  0  1\n#   Time\n"
PROBES += "0  (0 7 7)  (7 7 0)\n5  (10 7 7)  (7 7 10)\n"
FORCES = "# Force\n# CofR : (0 0 0)\n#\n# Time\ttotal\tviscous\n0\t(7 0 7)\t(7 7 7)\n5\t(7 10 7)\t(7 7 7)\n"
SHAKE = (
    "SHAKE stats (type/ave/delta) on step 0\nBond: 4 1.1 1e-05 9\nBond: 6 0.9 7e-06 6\nAngle: 3 104 0.1 9\n"
)
LAMMPS = """LAMMPS (2 Aug 2023)
thermo_style custom step temp
Per MPI rank memory allocation (min/avg/max) = 3.2 | 3.2 | 3.2 Mbytes
   time   Temp
      0   3
     50   1.6
Loop time of 0.3 on 1 procs for 50 steps with 4000 atoms

Section |  min time  |  avg time  |  max time  |%varavg| %total
---------------------------------------------------------------
Pair    | 0.25       | 0.25       | 0.25       |   0.0 | 82.1
Histogram: 1 0 0 0 0 0 0 0 0 0
   time   Temp   flow
      0   1.6    0
WARNING: Bond/angle/dihedral extent > half of periodic box length (src/domain.cpp:936)
      2   1.6    4
Loop time of 0.3 on 1 procs for 2 steps with 4000 atoms
   time   Temp   flow
      2   1.6    4
      5   1.6    10
Loop time of 0.3 on 1 procs for 3 steps with 4000 atoms
Total wall time: 0:00:01
"""


@pytest.mark.parametrize(
    ("model", "time", "flow"),
    [
        (XVG, "time", "flow"),
        (XVG, 1, 3),
        (PROBES, 1, 2),
        (PROBES, "Time", 7),
        (FORCES, "Time", "total_y"),
        (" time v(in) time v(out)\n0 1 0 0\n5 1 5 10\n", "time", "v(out)"),
        ("time flow\n0 0\n5 10\n\n" * 2, "time", "flow"),
        (LAMMPS, "time", "flow"),
        ("# Time forces(a b)\tmoments(a b)\n0\t((0 7 7) (7 7 7))\n5\t((10 7 7) (7 7 7))\n", 1, 2),
        (f"{SHAKE}time flow\n0 0\n{SHAKE}2 4\n{SHAKE}4 8\n", "time", "flow"),
        ("time flow\n0 0\n1 warning\n5 10\n3 warnings\n", "time", "flow"),
        (("time,H1,H2\n0.0E+00,1,1\n9,1,1\n", "time,RIV\n0.0E+00,0\n5.0,10\n"), "time", "riv"),
    ],
    ids=[
        "xvg",
        "xvg by number",
        "probe",
        "last probe",
        "forces",
        "wrdata",
        "printed twice",
        "lammps",
        "nested vectors",
        "shake",
        "counts",
        "modflow",
    ],
)
def test_the_formats_of_programs(compare, model, time, flow):
    assert compare(model=model, at={"time": time}, columns={"flow": flow}) == RESIDUALS
    assert not compare.warnings


def test_table_chooses_among_the_runs_of_a_log(compare):
    log = "time flow\n0 9\n5 9\nLoop time of 1 s\ntime flow\n0 0\n5 10\n"
    assert (
        compare(model=log, objective={"table": -1}) == compare(model=log, objective={"table": 2}) == RESIDUALS
    )
    assert compare(model=log, objective={"table": 1}) == [7.5, 6.75, 6]
    with pytest.raises(EvaluationFailure, match="only 2 tables"):
        compare(model=log, objective={"table": 3})
    assert compare(model=LAMMPS, objective={"table": 2}) == RESIDUALS


def test_each_output_file_has_its_own_times(compare):
    files = "time,head\n0,0\n10,10\n", "time,flow\n0,0\n2,4\n4,8\n"
    assert compare("time,flow,head\n1,0,0\n3,0,0\n", files) == [2, 1, 6, 3]
