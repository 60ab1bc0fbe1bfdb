"""A model's table against a file of measurements, each as people and programs save it."""

import datetime
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpiopt.results.outcome import Cause, EvaluationFailure
from mpiopt.system.errors import InputError

MEASURED = "time,flow\n1,1.5\n2,2.25\n4,3\n"
MODEL = {"time": [0, 2, 5], "flow": [0, 4, 10]}
MODEL_TEXT = "time,flow\n0,0\n2,4\n5,10\n"
RESIDUALS = [0.5, 1.75, 5]


@pytest.mark.parametrize(
    "text",
    [
        MEASURED,
        MEASURED.encode("utf-16"),
        "\ufefftime;flow\r\n1;1,5\r\n2;2,25\r\n4;3\r\n",
        "Time and flow at the weir\n\nTime (s)\tFlow [m3/s]\n1\t1.5\n2\t2.25\n4\t3",
        "Station,1234\ntime,flow\ns,m3/s\n1,1.5\n2,2.25\n\n4,3\nTotal,6.75\n",
        "time,flow\n1/s,1\n1,1.5\n2,2.25\n4,3\n",
        '# gauge 5", cleaned, checked\ntime,flow\n1,1.5\n#1.5,99\n# a, b, "c\n2,2.25 # wet\n4,3\n',
        "# time flow\n 1.0D+00  0.15d1\n 2.0Q0 \t 2.25+000\n 4.   3000.0E-3\n",
        "time (s)  flow (m3 s-1)\n--------  ----\n1  1.5\n2  2.25\n4  3\n",
        'note,flow,time,,\n"wet, cold",1.5,1,,\n,2.25,2,,\nsensor replaced,,,,\n,3,4,,\n',
        "time,flow\n1,1.5\n1.5,NA\n1.7,\n2,2.25\ntime,flow\n3,#N/A\n4,3\n99,NaN\n",
        "| time | flow |\n|---|---|\n| 1 | 1.5 |\n| 2 | 2.25 |\n| 4 | 3 |\n",
    ],
)
def test_measurements_as_people_save_them(compare, text):
    assert compare(text) == RESIDUALS
    assert compare(text, MODEL_TEXT, columns={"flow": "flow"}) == RESIDUALS


@pytest.mark.parametrize(
    "model",
    [
        "Run 7 of 9\nTIME   FLOW   DEPTH\n(s)  (m3/s)  (m)\n0 0 NaN\n0.2D1 4.0 1\n5 10 1\nDone in 3 s\n",
        "step 1 time 0.1 flow 3\n" * 300 + 'a " quote\n' + MODEL_TEXT,
        "Index time flow\n-----\n0\t0\t0\t\n1\t2\t4\t\n\nIndex time flow\n-----\n2\t5\t10\t\n",
        "time;flow\n0;0\n2,0;4,0\n5;10\n",
        "0 0\n2 4\n5 10\n",
        "time,flow\n,-\n0,0\n5,10\n",
        "time flow\n1/Hz 1\n0 0\n5 10\n",
        "0;0,0\n2;4,0\n5;10,0\n",
        "time,flow\n5,10\n2,4\n0,0\n",
        "time,flow\n-1,nan\n0,0\n2,4\n4,8\n4,8\n",
        np.array([[0, 0], [2, 4], [5, 10]]),
        np.array([[0, 2, 5], [0, 4, 10]]),
        np.array([(0, 0), (5, 10)], dtype=[("flow_time", float), ("flow", float)]).astype(
            [("time", float), ("flow", float)]
        ),
        [2, 4, 8],
        {"Time": np.array([0, 5]), "Flow": (0, 10), "label": "run 7"},
    ],
)
def test_tables_as_models_give_them(compare, model):
    assert compare(model=model) == RESIDUALS


def test_a_data_frame_may_have_its_dates_in_the_index(compare):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"flow": [0.0, 48.0]}, pandas.to_datetime(["2024-03-01", "2024-03-03"]))
    assert compare("time,flow\n2024-03-02 06:00,0\n", frame) == [30]
    assert compare(
        "time,flow\n2024-03-02T08:00+02:00,0\n", frame.tz_localize("UTC").reset_index(names="time")
    ) == [30]


def test_missing_measurements_are_counted_and_each_column_has_its_own_sigma(compare):
    text = "time,q,sd,h,other\n1,1,0.5,NA,7\n2,,,1,7\n4,2,2,n/a,7\n"
    model = {"t": [0, 5], "Q_out": [0, 10], "h": [3, 3]}
    keys = {"columns": {"q": "Q_out", "h": "h"}, "sigma": {"q": "sd", "h": 0.1}}
    assert compare(text, model, {"time": "t"}, **keys) == [2, 20, 3]
    assert compare.last.measurements.left_out == (1, 2)


def test_by_default_the_columns_are_those_that_both_tables_have(compare):
    text = "station,time,rain,flow (m3/s),level (m)\nA,1,9,1.5,1\nA,2,9,2.25,1\nA,4,9,3,1\n"
    model = MODEL | {"station": "AAA"}
    assert compare(text, model) == RESIDUALS
    assert compare.measured.names == ("flow (m3/s)",)
    assert compare.measured.unused == ("rain", "level (m)", "station")


def test_a_column_with_no_measurement_is_counted_and_keeps_its_place(compare):
    text, both = (
        "time,level,flow,flag,flag\n1,,1.5,a,\n2,NA,2.25,b,\n4,,3,c,\n",
        {"level": "level", "flow": "flow"},
    )
    assert compare(text, MODEL | {"level": [1, 1, 1]}) == RESIDUALS
    assert compare.last.measurements.left_out == (3, 0)
    assert compare(text, np.array([[9, 2], [9, 4], [9, 8]]), columns=both) == RESIDUALS


@pytest.mark.parametrize("rain", ["0", "NA"])
def test_an_array_s_times_are_not_taken_for_a_column_that_the_model_lacks(compare, rain):
    with pytest.raises(EvaluationFailure, match="no names for its columns"):
        compare(f"time,flow,rain\n1,1,{rain}\n2,1,{rain}\n4,1,{rain}\n", np.array([[1, 2], [2, 4], [4, 8]]))


def test_logarithms_are_taken_after_interpolating(compare):
    assert compare(log=True, sigma=0.5) == pytest.approx(2 * np.log([2 / 1.5, 4 / 2.25, 8 / 3]))


@pytest.mark.parametrize(
    "text", ["flow\n1,5\n\n3\n", "flow\nm3/s\n1.5\nNA\n3\n", "Gauge 7, May\nflow,rain\n1.5,0\n,\n3,0\n"]
)
def test_without_at_rows_pair_in_order_and_a_gap_keeps_its_place(compare, text):
    assert compare(text, "flow\n2\n4\n8\n", None) == [0.5, 5]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-13 18:00",
        "2024-03-13T18:00:00.000Z",
        "2024/3/13 6:00 PM",
        "13.03.2024 18:00",
        "13/03/24 18:00",
        "03/13/2024 18:00:00",
        "13-Mar-2024 18:00",
        '"Wed, March 13, 2024 6:00 pm"',
    ],
)
def test_dates_in_any_common_form(compare, cell):
    model = "time flow\n2024-03-13 00:00:00 0\n2024-03-14 00:00:00 24\n"
    assert compare(f"time,flow\n{cell},0\n", model) == [18]


def test_times_alone_a_date_beside_its_time_and_a_stated_order(compare):
    assert compare("time,flow\n1:30,0\n25:00:00,0\n", "time,flow\n0:00,0\n48:00,48\n") == [1.5, 25]
    model, at = "Date Time flow\n01/02/2024 0:00 0\n01/03/2024 0:00 24\n", {"date": "date", "time": "time"}
    assert compare("date,time,flow\n2024-01-02,06:00,0\n", model, at, date_order="mdy") == [6]


@given(
    st.datetimes(datetime.datetime(1000, 1, 1)),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%d %b %Y %I:%M:%S %p"]),
)
@settings(max_examples=50)
def test_a_date_is_read_as_the_standard_library_wrote_it(moment, form):
    from mpiopt.tables.dates import read_dates

    expected = (moment.replace(microsecond=0) - datetime.datetime(1970, 1, 1)).total_seconds()
    assert read_dates([moment.strftime(form)]).seconds == [expected]


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("title\nt,flow\n1,2\n", {}, "line 2: no column is named 'time'"),
        (MEASURED, {"columns": {"flwo": "flow"}}, "line 1: no column is named 'flwo'.* Did you mean 'flow'"),
        (MEASURED, {"sigma": "sd"}, "line 1: no column is named 'sd'"),
        ("time,flow\n01/01/2024,1\n01/02/2024,2\n", {}, "line 3: .*'01/02/2024' is ambiguous"),
        ("time,flow\n13/01/2024,1\n01/14/2024,2\n", {}, "line 3: .*day first"),
        ("time,flow\n2023-02-29,1\n", {}, "line 2: .*no day"),
        ("time,flow,sd\n1,1,1\n2,1,0\n", {"sigma": "sd"}, "line 3: .*sigma must be positive, but is 0"),
        ("time,flow,sd\n1,1,\n", {"sigma": {"flow": "sd"}}, "line 2: .*is missing"),
        ("time,flow\n1,1\n2,-1\n", {"log": True}, "line 3: .*-1 is not positive"),
        ("time,flow\n1,1\n2,~0.1\n3,1\n", {}, "line 3: in column 'flow'"),
        ("time,flow\n1,1\n2,broken\n3,1\n", {}, "line 3: .*'broken' is no number"),
        ("time,flow\n1,broken\n2,2\n3,3\n", {}, "line 2: .*'broken' is no number"),
        ("time,flow\n1,1\n,2\n", {}, "line 3: .*a blank"),
        ("time,flow\nl,2.5\n2,2\n", {}, "line 2: .*'l' is no number"),
        ("time,flow\n1,1,5\n2,2\n", {}, "line 2: it has 3 cells"),
        ("time;flow\n1;1.234\n", {}, "line 2: .*may mean"),
        ("time flow h\n1 2 3\n2 3\n", {}, "line 3: .*which is missing"),
        ("time,flow,flow\n1,2,3\n", {}, "line 1: columns 2 and 3"),
        ("time,flow\n", {}, "no measurements"),
        ("1,2\n3,4\n", {}, "no table with a header"),
    ],
)
def test_a_fault_in_the_measurements_names_the_file_and_line(compare, text, keys, cause):
    with pytest.raises(InputError, match=f"gauge.csv.*{cause}"):
        compare(text, None, **keys)


@pytest.mark.parametrize(
    ("model", "keys", "cause", "text"),
    [
        ("time,flow\n0,0\n3.99,4\n", {}, Cause.ERROR, "stops early"),
        ("time,flow\n1.01,0\n5,4\n", {}, Cause.ERROR, "starts after"),
        ("time,flow\n0,0\nsolver diverged\n", {}, Cause.ERROR, "stops early"),
        ("model time flow level\n0 0 1\n5 5 1\n", {}, Cause.ERROR, "a name that holds a space"),
        ("time,flow\n", {}, Cause.ERROR, "no rows"),
        ("time,fl", {}, Cause.ERROR, "no column is named|none of the columns"),
        ("", {}, Cause.ERROR, "no table"),
        ("time,flow\n0,0\n2,NaN\n5,1\n", {}, Cause.NOT_FINITE, "holds NaN"),
        ("time flow\n0 0\n5 1\n6 *******\n", {}, Cause.NOT_FINITE, "holds NaN"),
        ("time,flow\n0,0\n2,1\n5", {}, Cause.NOT_FINITE, "holds NaN"),
        ("time,flow\n0,1\n0,2\n5,1\n5,2\n", {}, Cause.ERROR, "several series"),
        ("time,flow\n0,1\n5,1\n0.1,2\n5.1,2\n", {}, Cause.ERROR, "several series"),
        ("time,flow\n0,-9\n5,1\n", {"log": True}, Cause.NOT_FINITE, "no logarithm"),
        (math.nan, {}, Cause.NOT_FINITE, "nan"),
        ([1, 2], {}, Cause.ERROR, "stops early"),
        ([1, 2, 3, 4], {}, Cause.INVALID, "has 4 rows"),
        ("t,flow\n0,0\n5,1\n", {}, Cause.INVALID, "out.txt, line 1: no column is named 'time'"),
        ("time,Q\n0,0\n5,1\n", {}, Cause.INVALID, "none of the columns"),
        ("0 0 0\n5 1 1\n", {}, Cause.INVALID, "3 columns with no names"),
        ("time,flow\n2024-01-01,0\n2024-01-02,1\n", {}, Cause.INVALID, "has dates"),
    ],
)
def test_a_bad_table_fails_one_evaluation_and_a_bad_set_up_ends_the_run(compare, model, keys, cause, text):
    with pytest.raises(EvaluationFailure, match=text) as caught:
        compare(model=model, **keys)
    assert caught.value.cause is cause


def test_steps_that_add_up_to_just_short_of_the_end_have_reached_it(compare):
    assert compare(model={"time": [0, 4 - 1e-12], "flow": [0, 8]}) == pytest.approx(RESIDUALS)


def test_columns_with_no_names_go_by_number(compare):
    assert compare(model="7 0 0\n7 10 5\n", at={"time": 3}, columns={"flow": 2}) == RESIDUALS


def test_a_workbook_gives_the_sheet_that_has_the_columns(compare, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Read me first"])
    sheet, day = book.create_sheet("Gauge"), datetime.datetime(2024, 1, 2, 6)
    for row in (["Weir, 2024"], [], ["time", "flow"], [None, "m3/s"], [day, 1.234], [day, "#N/A"], [day, 2]):
        sheet.append(row)
    book.save(tmp_path / "gauge.xlsx")
    model = {"time": [datetime.date(2024, 1, 2), datetime.date(2024, 1, 3)], "flow": [0, 24]}
    assert compare(None, model, name="gauge.xlsx") == [6 - 1.234, 4]

    book.copy_worksheet(sheet).append([day, "=B5*2"])
    book.save(tmp_path / "gauge.xlsx")
    for keys, cause in (
        ({}, "choose one"),
        ({"sheet": "gage"}, "unknown sheet"),
        ({"sheet": "gauge copy"}, "line 8: .*formula"),
    ):
        with pytest.raises(InputError, match=cause):
            compare(None, model, name="gauge.xlsx", **keys)
    with pytest.raises(InputError, match="no readable"):
        compare(MEASURED, name="gauge.xlsx")


JOINED = "stamp,flow\n2024-03-01 00:00,0\n2024-03-01 12:00,4\n2024-03-02 00:00,10\n"
SPLIT = "date time flow\n2024-03-01 06:00 1\n2024-03-01 18:00 1\n"


def test_a_date_and_its_time_may_be_split_in_either_table_alone(compare):
    assert compare(SPLIT, JOINED, {"date": "stamp", "time": "stamp"}) == [1, 6]
    measured = "stamp,flow\n2024-03-01 09:00,0\n"
    for at in (["date", "time"], [1, 2], "date"):
        assert compare(measured, SPLIT.replace("18:00 1", "18:00 5"), {"stamp": at}) == [2]


def test_measurements_whose_times_are_not_used_bring_a_warning(compare):
    assert compare(SPLIT, JOINED, {"date": "stamp"}) == [-1, -1]
    assert 'write at = ["date", "time"]' in compare.warnings


@pytest.mark.parametrize(
    "model",
    [
        "time,flow\n20240130,1\n20240203,5\n",
        "time,flow\n2024-01-30,1\n2024-02-03,5\n",
        "time,flow\n202401291200,0.5\n202402030000,5\n",
        {"time": [20240130, 20240203], "flow": [1, 5]},
    ],
)
def test_dates_without_separators_are_interpolated_across_the_end_of_a_month(compare, model):
    assert compare("time,flow\n20240131,0\n20240201,0\n", model) == pytest.approx([2, 3])


def test_a_table_goes_on_under_a_repeated_header_so_a_second_one_is_never_overlooked(compare):
    pages = "time flow\ns l/s\n0 0\n2 4\nPage 2\n17 18\ntime flow\ns l/s\n5 10\nDone\n7 7\n"
    assert compare(model=pages) == RESIDUALS
    with pytest.raises(EvaluationFailure, match="table = -1 for the last"):
        compare(model="time flow\n0 9\n5 9\nFinal\ntime flow\n0 0\n5 10\n")


def test_messages_after_a_table_may_hold_anything(compare):
    assert compare(model=MODEL_TEXT + 'Done\n"open, quote\n') == RESIDUALS
