"""Random tables in random layouts are read back exactly, and long ones at a cost in proportion."""

import datetime
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

START = datetime.datetime(2021, 12, 30, 20)
KEYS = {
    "number": (["time"], lambda hour: [str(hour)]),
    "stamp": (["time"], lambda hour: [f"{START + datetime.timedelta(hours=hour):%Y-%m-%dT%H:%M}"]),
    "date and clock": (
        ["date", "clock"],
        lambda hour: f"{START + datetime.timedelta(hours=hour):%d.%m.%Y %H:%M}".split(),
    ),
    "four columns": (
        ["year", "month", "day", "hour"],
        lambda hour: f"{START + datetime.timedelta(hours=hour):%Y %m %d %H}".split(),
    ),
}
TEXT = [["Logger 7"], ["Gain", "5"], ["# checked"], [], ["Start", "2021-12-30"], ["Operator: none"]]
BETWEEN = [["WARNING: battery at 11 V"], ["# cleaned"], [], ["-----"]]


@st.composite
def tables(draw):
    """Return a file's text, its key columns, and the site, hour and flow of each row."""
    delimiter = draw(st.sampled_from(",;\t |"))
    at, key_cells = KEYS[draw(st.sampled_from(list(KEYS)))]
    sites = draw(st.sampled_from([[""], ["A", "B2"], ["101", "7"]]))
    at = ["site", *at] if sites[0] else at
    hours = sorted(draw(st.sets(st.integers(0, 99), min_size=2, max_size=6)))
    flows = st.integers(-(10**6), 10**6).map(lambda number: number / 100)
    rows = [(site, hour, draw(flows)) for site in sites for hour in hours]
    mark = draw(st.sampled_from(".," if delimiter in ";\t" else "."))
    others = draw(st.lists(st.sampled_from(["sample", "rain"]), unique=True))
    names = draw(st.permutations([*at, "flow", *others]))
    header = [[name.upper() for name in names] if draw(st.booleans()) else names]
    if draw(st.booleans()):
        header.append(["(m3/s)" if name == "flow" else "(-)" for name in names])
    lines = [*draw(st.lists(st.sampled_from(TEXT), max_size=4)), *header]
    for number, (site, hour, flow) in enumerate(rows):
        cells = dict(zip(at, [site] * bool(site) + key_cells(hour), strict=True))
        cells |= {"flow": f"{flow:.2f}".replace(".", mark), "rain": "0"}
        cells["sample"] = draw(st.sampled_from(["1A", "12", "wet", "NA"]))
        if number:
            lines += draw(st.sampled_from([[], [], header, *([line] for line in BETWEEN)]))
        lines.append([cells[name] for name in names])
    if draw(st.booleans()):
        lines += [
            [],
            [*at, "depth"],
            *([*[sites[0]] * bool(sites[0]), *key_cells(hour), "9"] for hour in hours),
        ]
    lines += draw(st.lists(st.sampled_from([["End of file"], ["# done"], []]), max_size=2))
    return "\n".join(map(delimiter.join, lines)), at, rows


@given(tables())
@settings(max_examples=120, suppress_health_check=list(HealthCheck), deadline=None, derandomize=True)
def test_a_table_is_read_back_as_measurements_and_as_a_program_s_output(compare, table):
    text, at, rows = table
    assert compare(text, text, at, columns="flow") == [0] * len(rows)
    measured = compare.measured
    hours = (
        (measured.at - START.replace(tzinfo=datetime.UTC).timestamp()) / 3600
        if measured.dates
        else measured.at
    )
    sites = [""] * len(rows) if measured.label is None else measured.label
    assert list(zip(sites, hours, measured.values, strict=True)) == rows


def cost(compare, count):
    """Return the peak memory and the number of calls, which unlike time are the same on every machine."""
    stamps = np.datetime64("2020-01-01T00:00") + np.arange(count)
    rows = (
        f"{'AB'[row % 2]},{stamp},{row}.25\n" + "# pause\n" * (row % 50 == 0)
        for row, stamp in enumerate(stamps)
    )
    text, calls = "site,time,flow\n" + "".join(rows), [0]
    tracemalloc.start()
    sys.setprofile(lambda *_: calls.append(calls.pop() + 1))
    try:
        assert not any(compare(text, text, ["site", "time"]))
        return np.array([tracemalloc.get_traced_memory()[1], calls[0]])
    finally:
        sys.setprofile(None)
        tracemalloc.stop()


@pytest.mark.slow
def test_the_cost_grows_in_proportion_to_the_rows(compare):
    assert (cost(compare, 4000) < 4.5 * cost(compare, 1000)).all()
