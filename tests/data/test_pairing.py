"""Which row of the model a measurement is compared with, in which units, and which measurements count."""

import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import mpiopt
from mpiopt.data.likelihood import Likelihood
from mpiopt.journal.fit import Fit, check_pairing
from mpiopt.results.outcome import EvaluationFailure
from mpiopt.system.errors import InputError

SITES = "site,time,flow\nA,1,0\nB,1,0\nA,2,0\nB,3,0\n"
LONG = {"site": ["b", "a", "b", "a"], "time": [0, 0, 4, 4], "flow": [0, 0, 40, 4]}
HOURS = np.arange("2021-06-01", "2021-06-04", dtype="datetime64[h]")
CLOCK = {"time": ["2021-06-01T00:00Z", "2021-06-03T00:00Z"], "flow": [0, 48]}


@pytest.mark.parametrize(
    "model",
    [
        "well,head\nW3,9\nW2,2\nW1,1\n",
        "Heads at the end\nwell head\nw2 2\nw1 1\n",
        ("well,head\nW2,2\n", "well,head\nW1,1\n"),
        "W2,W1\n2,1\n",
        {"well": ["W2", "W1"], "head": [2, 1]},
        {"W2": 2, "W1": 1},
        pd.Series({"W2": 2, "W1": 1}),
    ],
)
def test_rows_pair_by_name(compare, model):
    assert compare("well,head\nW1,0\nW2,0\nW1,0.5\n", model, "well") == [1, 2, 0.5]
    assert compare.measured.describe(1) == "'head' of 'W2' (gauge.csv, line 3)"


@pytest.mark.parametrize(
    "model",
    [
        LONG,
        pd.DataFrame(LONG).set_index(["site", "time"]),
        pd.DataFrame(LONG).to_csv(index=False),
        pd.DataFrame(LONG).to_string(index=False),
        "time,A,B\n0,0,0\n4,4,40\n",
    ],
)
def test_the_model_is_interpolated_within_each_site(compare, model):
    assert compare(SITES, model, ["site", "time"]) == [1, 10, 2, 30]
    assert compare(SITES, model, ["time", "site"]) == [1, 10, 2, 30]
    assert not compare.warnings


@pytest.mark.parametrize("at", ["well", None])
@pytest.mark.parametrize("wells", ["101 102 103 104 B", "101 North 102 103 104", "101 102 103A 104 W5"])
def test_wells_may_have_numbers_and_names(compare, at, wells):
    measured, model = (
        "well,head\n" + "".join(f"{well},{factor * row}\n" for row, well in enumerate(wells.split(), 2))
        for factor in (1, 2)
    )
    assert compare(measured, model, at) == [2, 3, 4, 5, 6]


@pytest.mark.parametrize(("one", "other"), [("1.1", "1.10"), ("007", "7")])
def test_wells_whose_names_are_one_number_stay_apart(compare, one, other):
    assert compare(f"well,h\n{one},0\n{other},0\n", f"well,h\n{other},2\n{one},1\n", "well") == [1, 2]


@pytest.mark.parametrize(
    ("ours", "theirs"), [("2020-01-0{}", "2020-01-0{} 12:00"), ("2020-0{}", "2020-0{}-28")]
)
def test_a_moment_agrees_with_its_day_or_month(compare, ours, theirs):
    text = f"date,y\n{ours.format(1)},0\n{ours.format(2)},0\n"
    assert compare(text, {"date": [theirs.format(1), theirs.format(2)], "y": [1, 2]}, None) == [1, 2]
    with pytest.raises(EvaluationFailure, match="'date' differs"):
        compare(text, {"date": [theirs.format(2), theirs.format(3)], "y": [1, 2]}, None)


@pytest.mark.parametrize("name", ["NO", "index"])
def test_whole_numbers_that_rise_may_be_measurements(compare, name):
    model = {"time": [0, 4], "y": [0, 0], name: [3, 3]}
    assert compare(f"time,y,{name}\n1,0,1\n2,0,2\n4,0,5\n", model) == [0, 2, 0, 1, 0, -2]


@pytest.mark.parametrize(("header", "column"), [("time,Q\n,gpm", "Q"), ("time,Q(gpm)", "Q(gpm)")])
def test_an_unknown_unit_beside_a_known_one_brings_a_warning(compare, header, column):
    compare(f"{header}\n1,1\n", "time,flow (l/s)\n0,0\n5,1\n", columns={column: "flow"})
    assert "is measured in gpm" in compare.warnings


def test_a_zone_s_name_may_stand_in_a_cell_or_head_a_clock(compare):
    model = "time (UTC),flow\n2021-03-01 00:00,0\n2021-03-02 00:00,24\n"
    assert compare("time,flow\n2021-03-01 07:00 CET,0\n", model) == [6]
    at = dict.fromkeys(["Year", "DOY", "MST"], "time")
    assert compare("Year,DOY,MST,flow\n2021,60,30,0\n2021,60,130,0\n", model, at) == [7.5, 8.5]


def test_the_times_of_a_table_with_no_names_must_agree_too(compare):
    assert compare("t,y\n1,0\n2,0\n4,0\n", "1 5\n2 6\n4 7\n", None) == [5, 6, 7]
    with pytest.raises(EvaluationFailure, match="'t' differs"):
        compare("t,y\n1,0\n2,0\n4,0\n", "4 7\n2 6\n1 5\n", None)


def test_statistics_below_numbered_wells_are_no_rows(compare):
    assert compare("well,head\n1,2\n2,4\nMean,3\nSD,1.4\n", "well,head\n1,3\n2,5\n", "well") == [1, 1]


@pytest.mark.parametrize(
    ("measured", "model", "keys"),
    [
        ("well,y\nA,1\nB,2\n", {"name": ["B", "A"], "y": [2, 1]}, {}),
        (",y\nA,1\nB,2\n", ",y\nB,2\nA,1\n", {}),
        ("date,y\n2020-01-01,1\n2020-01-02,2\n", "t,y\n2020-01-02,2\n2020-01-03,3\n", {}),
        ("x,y\n1,1\n2,2\n", {"x": [2, 1], "y": [2, 1]}, {"columns": "y"}),
        ("Zeit,y\n1,1\n2,2\n", {"Zeit": [2, 1], "y": [2, 1]}, {"columns": "y"}),
        ("step,y\n1,1\n2,2\n", {"step": [0, 1], "y": [2, 1]}, {}),
    ],
)
def test_what_may_be_a_key_and_disagrees_brings_a_warning(compare, measured, model, keys):
    compare(measured, model, None, **keys)
    assert "the rows are paired in order, but" in compare.warnings


def test_a_model_s_sites_and_fill_values_bring_a_warning(compare):
    compare(model="site,time,flow\nA,0,0\nA,2,-9999\nB,3,1\nB,5,1\n")
    assert "are taken for one series" in compare.warnings and "missing = [-9999]" in compare.warnings


def test_a_total_is_a_row_only_where_it_has_a_key(compare):
    assert compare("name,y\nmean,0\nsum,0\n", "name y\nsum 2\nmean 1\n", "name") == [1, 2]
    assert compare(SITES + "Total,,9\n", SITES + "Total,,9\n", ["site", "time"]) == [0] * 4


def test_numbers_may_be_labels_and_a_label_that_is_lacking_is_named(compare):
    model = LONG | {"site": [2.0, 1.0, 2.0, 1.0]}
    assert compare(SITES.replace("A", "1").replace("B", "02"), model, ["site", "time"]) == [1, 10, 2, 30]
    with pytest.raises(EvaluationFailure, match="no row for 'C'; it has 'b', 'a'"):
        compare(SITES + "C,1,1\n", LONG, ["site", "time"])


@pytest.mark.parametrize(
    "text",
    [
        SITES,
        "time,flow,dose\n1,1,5\n2,2,5\n1,3,10\n2,4,10\n",
        "station,time,flow\n7,1,1\n8,2,1\n",
        "Monitoring Location ID,time,flow\nA,1,1\nA,2,1\nB,3,1\nB,4,1\n",
        "lake,time,flow\nA,1,1\nA,2,1\nB,1.5,1\nB,2.5,1\n",
    ],
)
def test_a_column_that_names_sites_is_not_pooled_in_silence(compare, text):
    compare(text)
    assert "are pooled as replicates. To keep them apart, write at = [" in compare.warnings


def test_replicates_and_flags_bring_no_warning(compare):
    compare("time,flow,rain,flag\n1,1,0.3,A\n1,2,0.1,A\n2,3,0.7,P\n2,4,0.2,P\n")
    assert not compare.warnings


def test_an_experiment_takes_its_own_rows(compare):
    assert compare(SITES, experiment="site", run="b") == [2, 6]
    assert (compare.measured.line.tolist(), compare.measured.unused, compare.warnings) == ([3, 5], (), "")
    with pytest.raises(InputError, match="no rows of the experiment 'C': its column 'site' has 'A', 'B'"):
        compare(SITES, experiment="site", run="C")


@pytest.mark.parametrize(
    ("key", "ours", "theirs"),
    [
        ("well", "AB", "BA"),
        ("time", "12", "23"),
        ("when", *[["2021-06-01", "2021-06-02"][::way] for way in (1, -1)]),
    ],
)
def test_without_at_a_shared_key_must_agree_and_is_no_measurement(compare, key, ours, theirs):
    text = f"{key},flow\n{ours[0]},1\n{ours[1]},2\n"
    assert compare(text, {key: list(ours), "flow": [2, 4]}, None) == [1, 2]
    for keys in ({}, {"columns": "flow"}):
        with pytest.raises(EvaluationFailure, match=f'set at = "{key}"'):
            compare(text, {key: list(theirs), "flow": [2, 4]}, None, **keys)


def test_without_at_a_model_s_index_must_agree_too(compare):
    with pytest.raises(EvaluationFailure, match='set at = "date"'):
        compare("date,flow\n2020-01-02,0\n2020-01-03,0\n", DAYS.iloc[:2], None)


def test_a_numbered_well_that_the_model_lacks_brings_a_warning(compare):
    compare("well,flow\n2,0\n", {"well": [1, 3], "flow": [0, 0]}, "well")
    assert "has no well 2" in compare.warnings


INTERVALS = {
    "2020-01-13T00:00:00.0/2020-01-13T01:00:00.0": "2020-01-13T01:00:00.0/2020-01-13T03:00:00.0",
    "13.01.2020 00:00 - 13.01.2020 01:00": "13.01.2020 01:00 - 13.01.2020 03:00",
    "01/13/2020 00:00 to 01/13/2020 01:00": "01/13/2020 01:00 to 01/13/2020 03:00",
}


@pytest.mark.parametrize("first", INTERVALS)
def test_an_interval_is_compared_with_the_mean_over_it(compare, first):
    text = f"# Title: radiation\n# Observation period;GHI\n{first};1.0000\n{INTERVALS[first]};3.0000\n"
    model, at = "time,GHI\n2020-01-13 00:00,0\n2020-01-13 04:00,16\n", {"Observation period": "time"}
    assert (compare(text, model, at), compare.warnings) == ([1, 5], "")
    digest = compare.last.digest()
    assert compare(text, model, at, mean_over=0) == [-1, 1] and compare.last.digest() != digest
    for key in ("Observation period", None):
        assert compare(text, text.replace("3.0000", "4.5"), key) == [0, 1.5]
    with pytest.raises(EvaluationFailure, match="not those of the measurements"):
        compare(text, text.replace("03:00", "02:00"), "Observation period")


def test_an_interval_of_days_needs_its_length(compare):
    text, model = "time,flow\n2020-01-01/2020-01-02,1\n", "time,flow\n2020-01-01,0\n2020-01-05,8\n"
    with pytest.raises(EvaluationFailure, match="mean_over"):
        compare(text, model)
    assert compare(text, model, mean_over="2 d") == [1]


@pytest.mark.parametrize("other", ["North.", "north"])
def test_a_row_of_the_model_under_another_spelling_is_pointed_out(compare, other):
    model = f"site,time,flow\nNorth,0,0\n{other},1,1\nNorth,2,4\nSouth,0,1\n"
    compare("site,time,flow\nNorth,1,1\n", model, ["site", "time"])
    assert f"both 'North' and '{other}'" in compare.warnings and "South" not in compare.warnings


def test_serial_dates_are_never_paired_against_the_order_of_dates(compare):
    dates, serial = "date,flow\n2024-03-14,1\n2024-03-15,2\n", "date,flow\n45366,2\n45365,1\n"
    for at, words in ((None, "'date' differs"), ("date", "serial dates")):
        for measured, model in ((dates, serial), (serial, dates)):
            with pytest.raises(EvaluationFailure, match=words):
                compare(measured, model, at)


def test_a_first_column_that_may_be_a_key_brings_a_warning(compare):
    compare("load,flow\n1,1\n2.5,2\n", {"load": [1, 2.5], "flow": [2, 4]}, None)
    assert 'set at = "load"' in compare.warnings


@pytest.mark.parametrize("key", ["x", "Depth (m)", "dose_mg", "T"])
def test_a_leading_coordinate_may_be_measured_so_it_counts_with_a_warning(compare, key):
    text, model = f"{key},flow\n1,1\n2.5,2\n", {key: [1.5, 3], "flow": [2, 4]}
    assert compare(text, model, None) == [0.5, 1, 0.5, 2]
    assert f'set at = "{key}"' in compare.warnings
    assert (compare(text, model, None, columns=[key, "flow"]), compare.warnings) == ([0.5, 1, 0.5, 2], "")


@pytest.mark.parametrize(("second", "sure"), [(12, False), (18, True)])
def test_a_released_journal_with_two_rows_at_one_time_is_checked_on_resuming(compare, second, sure):
    compare(f"time,c\n12,2\n{second},12\n", {"time": [0, 12, 12, 24], "c": [10, 2, 12, 4]})
    released = Fit(Likelihood(compare.measured), compare.last.digest(), rule="")
    assert (
        check_pairing(released, SimpleNamespace(objective=SimpleNamespace(comparison=compare.last))) is sure
    )


@pytest.mark.parametrize("name", ["T", "x", "NO"])
def test_beside_a_time_a_symbol_is_a_measurement(compare, name):
    assert compare(f"time,{name}\n1,1\n2,2\n", {"time": [1, 2], name: [2, 4]}, None) == [1, 2]


def test_a_counter_is_no_measurement_and_an_input_that_the_model_repeats_brings_a_warning(compare):
    model = {"time": [1, 2], "step": [10, 20], "rain": [3, 0], "flow": [2, 4]}
    assert compare("time,step,flow\n1,10,1\n2,20,2\n", model) == [1, 2]
    compare("time,rain,flow\n1,3,1\n2,0,2\n", model)
    assert "the model only repeats 'rain'" in compare.warnings


@pytest.mark.parametrize(
    ("header", "ours", "theirs", "scale"),
    [
        ("time,flow\nelapsed,mean\nmin,", "time", "time (h)", "0.0166"),
        ("min,l/s\ntime,flow", "time", "time (h)", "0.0166"),
        ("t_min,flow", "t_min", "t_h", "0.0166"),
        ("days,flow", "days", "time (h)", "24"),
        ("time,Q_l_per_s", "Q_l_per_s", "flow_m3s", "0.001"),
        ("time,level in cm", "level in cm", "level (m)", "0.01"),
    ],
)
def test_units_count_in_any_line_of_a_header_and_at_the_end_of_a_name(compare, header, ours, theirs, scale):
    model = {theirs: [0, 5], "time": [0, 5], "flow": [0, 5]}
    pairs = {"at" if header.endswith(("flow", ",")) else "columns": {ours: theirs}}
    with pytest.raises(EvaluationFailure, match=f"is measured in .* = {scale}"):
        compare(f"{header}\n1,1\n", model, **pairs)


def test_two_rows_at_one_time_pair_in_order(compare):
    model = {"time": [0, 12, 12, 24], "flow": [10, 2, 12, 4]}
    assert compare("time,flow\n6,0\n12,0\n12,0\n18,0\n", model) == [6, 2, 12, 8]
    assert compare("time,flow\n2,0\n2,0\n", {"time": [0, 1, 1, 2, 2, 3, 3], "flow": range(7)}) == [3, 4]
    assert compare("time,flow\n12,0\n12,NA\n", model) == [2]
    assert not compare.warnings
    assert compare("time,flow\n12,0\n", model) == [12]
    assert "has 2 rows at 12, and the measurements 1" in compare.warnings


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("time (min),flow", {"time": 1 / 60}),
        ("time,flow\nmin,", {"time": 1 / 60}),
        ("time,flow [l/s]", 0.001),
    ],
)
def test_units_that_differ_are_refused_until_a_scale_converts_them(compare, header, scale):
    text, model = f"{header}\n120,500\n", "time flow\n(h) (m3/s)\n0 0\n200 200\n"
    with pytest.raises(EvaluationFailure, match=r"is measured in (min|l/s), but .* scale = "):
        compare(text, model)
    assert compare(text, model, scale=scale) == pytest.approx([119.5 if scale == 0.001 else -498])
    assert not compare.warnings


def test_units_that_may_differ_bring_a_warning_and_spellings_of_one_do_not(compare):
    compare("time,flow (m3 s-1)\n1,1\n", {"time": [0, 5], "flow (m^3/s)": [0, 5]})
    assert (compare.warnings, compare.measured.units) == ("", ("m3 s-1",))
    compare("time,flow (bushels)\n1,1\n", {"time": [0, 5], "flow (kg)": [0, 5]})
    assert "measured in bushels, but" in compare.warnings
    with pytest.raises(EvaluationFailure, match="Convert one of them"):
        compare("time,T (°C)\n1,1\n", {"time": [0, 5], "T (K)": [0, 5]})


def test_scale_takes_sigma_and_limits_along(compare):
    assert compare("time,flow,sd\n1,<4,2\n2,> 6,2\n3,2,2\n", scale=-0.5, sigma="sd") == [4, 7, 7]
    assert compare.measured.censored.tolist() == [1, -1, 0]
    assert compare("time flow\n1 < 1\n2 2\n") == [1, 2]


def test_a_day_is_a_mean_or_an_instant_as_the_user_says(compare):
    text = "time,flow\n2021-06-01,0\n2021-06-03,0\n"
    model = {"time": HOURS, "flow": 15 - 6 * np.cos(2 * np.pi * np.arange(72) / 24)}
    assert compare(text, model) == [9, 9]
    assert 'mean_over = "day"' in compare.warnings
    assert (compare(text, model, mean_over=0), compare.warnings) == ([9, 9], "")
    assert compare(text, model, mean_over="day") == pytest.approx([15, 15], abs=0.005)


def test_means_over_months_and_lengths(compare):
    days = np.arange("2024-01-01", "2024-03-01", dtype="datetime64[D]")
    model = {"time": days, "flow": np.arange(60.0)}
    assert compare("time,flow\n2024-01,0\n2024-02,0\n", model, mean_over="month") == pytest.approx([15, 45])
    assert compare("time,flow\n2021-06-01,0\n", CLOCK, mean_over="6 h") == pytest.approx([3])
    assert compare("time,flow\n1,0\n", {"time": [0, 2, 4], "flow": [0, 2, 0]}, mean_over=2) == [1.5]
    with pytest.raises(EvaluationFailure, match="stops early"):
        compare("time,flow\n2021-06-02,0\n", CLOCK, mean_over="2 days")


def test_a_clock_passes_midnight(compare):
    text = "time,flow\n23:00,0\n00:00,0\n01:30,0\n"
    assert compare(text, {"time": ["0:00", "48:00"], "flow": [0, 48]}) == [23, 24, 25.5]
    assert compare(text, "time,flow\n22:00,0\n02:00,4\n") == [1, 2, 3.5]
    assert compare("time,flow\n01:00,0\n", "time,flow\n22:00,0\n02:00,4\n") == [3]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (["Date Time, GMT-04:00"], "2021-06-02 02:00"),
        (["time (UTC+1)"], "2021-06-02 07:00"),
        (["YYYYMMDD", "HH"], "20210602,6"),
        (["date", "hm"], "20210602,0600"),
        (["day", "month", "year", "hour"], "2,6,21,6"),
        (["year", "doy", "hour"], "2021,153,6"),
        (["date", "time"], "02.06.2021,06:00"),
        (["year", "month", "day", "hour"], "2021,6,2,6"),
        (["YY", "MM", "DD", "hh", "mm"], "2021,06,02,06,00"),
    ],
)
def test_zones_in_the_header_and_dates_in_several_columns(compare, header, row):
    text = ",".join(f'"{name}"' for name in header) + f",flow\n{row},0\n"
    assert compare(text, CLOCK, dict.fromkeys(header, "time")) == [30]
    assert not compare.warnings


def test_a_zone_that_one_table_lacks_brings_a_warning_and_a_depth_is_no_hour(compare):
    assert compare("time (CET),flow\n2021-06-01 02:00,0\n", {"time": HOURS, "flow": np.arange(72)}) == [2]
    assert "only one states a known time zone" in compare.warnings
    model = {"date": ["2021-06-01"] * 2, "depth": [0, 40], "flow": [0, 80]}
    assert compare("date,depth,flow\n2021-06-01,5,0\n", model, ["date", "depth"]) == [10]


@pytest.mark.parametrize("code", ["-999", "-99.99", "9999", "1e30", "-32768", "-7999", "9.96921e36", "999.9"])
def test_a_code_for_a_missing_value_brings_a_warning_until_it_is_declared(compare, code):
    text = f"time,flow,rain\n1,1,-999\n2,{code},1\n4,n.d.,1\n5,3,1\n"
    assert len(compare(text)) == 3
    assert "line 3" in compare.warnings and "missing = [" in compare.warnings
    assert (compare(text, missing=[float(code)]), compare.warnings) == ([1, 7], "")


def test_nines_among_like_values_bring_no_warning(compare):
    compare("time,flow\n1,999.9\n2,1003.2\n3,1012\n")
    assert not compare.warnings


def test_a_window_includes_its_ends_and_what_lies_outside_does_not_matter(compare):
    assert compare("time,flow\n1,broken\n2,0\n4,0\n99,0\n", window=[2, 4]) == [4, 8]
    text = "time,flow\n2021-05-31 23:00,0\n2021-06-01 00:00,0\n2021-06-02 23:00,0\n2021-06-09 00:00,0\n"
    assert compare(text, CLOCK, window=[datetime.date(2021, 6, 1), "2021-06-02"]) == [0, 47]


def test_a_weight_multiplies_and_one_that_is_not_used_is_named(compare):
    text = "time,flow,weight\n1,0,3\n2,0,0.5\n9,0,0\n"
    assert compare(text, weight="weight") == [6, 2]
    compare(text, window=[0, 5])
    assert 'set weight = "weight"' in compare.warnings


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"header": 0}, "header must be"),
        ({"decimal": ";"}, "decimal must be"),
        ({"missing": [[1]]}, "missing must be"),
        ({"window": [1]}, "window must be"),
        ({"window": [7, 9]}, "no measurement lies in the window"),
        ({"window": [datetime.date(2021, 1, 1)] * 2}, "paired by numbers"),
        ({"window": [1, 2], "at": None}, "window needs"),
        ({"mean_over": "fortnight"}, "mean_over must be"),
        ({"mean_over": "day"}, "needs dates"),
        ({"scale": 0}, "scale must be"),
        ({"scale": {"flwo": 2}}, "Did you mean 'flow'"),
        ({"weight": "w"}, "no column is named 'w'"),
        ({"weight": -1}, "weight must be"),
        ({"experiment": "run"}, "there is none"),
    ],
)
def test_a_bad_key_is_refused(compare, keys, cause):
    with pytest.raises(InputError, match=cause):
        compare(**keys)


def slope(model, **arguments):
    return mpiopt.minimize(lambda p: model(p[0]), [(0, 10)], max_evals=15, **arguments)


DAYS = pd.Series(np.arange(10.0), pd.date_range("2020-01-01", periods=10))
WELLS = pd.Series({"A": 1.0, "B": 2.0, "C": 5.0})


@pytest.mark.parametrize(
    ("model", "observed"),
    [
        (DAYS, DAYS.iloc[5:]),
        (DAYS.iloc[::3], DAYS),
        (DAYS.to_frame("flow"), {"flow": DAYS.iloc[5:]}),
        (WELLS.iloc[::-1], WELLS),
        (WELLS.iloc[::-1].to_frame("head"), WELLS.to_frame("head")),
        (DAYS.iloc[5:].reset_index(drop=True), DAYS.reset_index(drop=True).iloc[5:]),
    ],
)
def test_pandas_objects_pair_by_their_index(model, observed):
    assert slope(lambda a: model * a / 2, observed=observed).x[0] == pytest.approx(2)


def test_sigma_goes_by_its_index_too_and_an_index_that_falls_short_is_refused():
    result = slope(lambda a: 0 * WELLS + a, observed=WELLS, sigma=pd.Series({"C": 1e-3, "B": 9.0, "A": 9.0}))
    assert result.x[0] == pytest.approx(5)
    with pytest.raises(ValueError, match="never extrapolated"):
        slope(lambda a: a * DAYS.iloc[:5], observed=DAYS.iloc[5:])


@pytest.mark.parametrize("sigma", [None, np.ones(5)])
def test_masked_residuals_are_left_out(sigma):
    t, y = np.arange(1.0, 6), np.ma.masked_equal([2.1, 3.9, -9999, 8.1, 9.9], -9999)
    masked = slope(lambda a: a * t - y, residuals=True, sigma=sigma)
    plain = slope(lambda a: (a * t - y).compressed(), residuals=True, sigma=None if sigma is None else 1)
    assert (masked.x[0], masked.stderr[0]) == pytest.approx((plain.x[0], plain.stderr[0]))
