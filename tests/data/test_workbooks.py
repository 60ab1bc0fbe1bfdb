"""Workbooks as people keep them. Each holds flow = time, which the model has twice."""

import datetime
import zipfile

import openpyxl
import pytest
import xlsxwriter

from mpiopt.system.errors import InputError

ROWS = [["time", "flow"], [1, 1.0], [2.5, 2.5], [4, 4.0]]
RESIDUALS = [1, 2.5, 4]


@pytest.fixture
def book(compare, tmp_path):
    """Give a sheet with `ROWS`, whose `residuals` saves and compares it."""
    workbook = openpyxl.Workbook()
    for row in ROWS:
        workbook.active.append(row)

    def residuals(**keys):
        workbook.save(tmp_path / "book.xlsx")
        return compare(None, name="book.xlsx", **keys)

    workbook.active.residuals = residuals
    return workbook.active


def test_a_second_table_and_remarks_do_no_harm(book):
    book["D3"], book["C2"], book["F1"], book["F4"] = "sensor cleaned", "ok", "Mean", 2.5
    for row in [[], ["time", "temperature"], [1, 20], [2, 19]]:
        book.append(row)
    assert book.residuals() == RESIDUALS


@pytest.mark.parametrize("cell", ["2,5", "2.5", " 2.5 ", "'2.5"])
def test_a_number_may_be_stored_as_text(book, cell):
    book["B3"] = cell
    assert book.residuals() == RESIDUALS


def test_replicates_may_be_numbered_under_their_name(book):
    book.insert_rows(2)
    book["B2"], book["C2"], book["C3"] = 1, 2, 0
    book.merge_cells("A1:A2")
    book.merge_cells("B1:C1")
    assert book.residuals() == [1, 2, 2.5, 4]


def test_text_that_may_mean_thousands_is_refused(book):
    book["B3"] = "2,500"
    with pytest.raises(InputError, match=r"line 3.*may mean"):
        book.residuals()


def test_rows_that_a_filter_hides_are_left_out_and_others_count_with_a_warning(book, compare):
    book.append([5, 0])
    book.row_dimensions[5].hidden = True
    assert book.residuals() == [*RESIDUALS, 10]
    assert "from line 5 on, are hidden but count" in compare.warnings
    book.auto_filter.ref = book.dimensions
    assert book.residuals() == RESIDUALS
    assert "hidden by a filter" in compare.warnings


def test_a_merged_name_or_time_stands_for_all_its_replicates(book):
    book.merge_cells("B1:C1")
    book["C2"], book["B5"] = 0, 3
    book.merge_cells("A4:A5")
    assert book.residuals() == [1, 2, 2.5, 4, 5]


def test_dates_join_their_times_and_hours_go_past_24(book):
    book.delete_rows(1, 4)
    for row in ["day", "clock", "hours", "flow"], [datetime.date(2024, 3, 1), datetime.time(6), 0.25, 0]:
        book.append(row)
    book.append([datetime.datetime(2024, 3, 2), datetime.time(12), 1.5, 0])
    model = {"t": ["2024-03-01 00:00", "2024-03-03 00:00"], "h": ["0:00", "48:00"], "flow": [0, 48]}
    assert book.residuals(model=model, at={"day": "t", "clock": "t"}, columns="flow") == [6, 36]
    for layout in ("[h]:mm", "h:mm", "hh:mm:ss"):
        book["C2"].number_format = book["C3"].number_format = layout
        assert book.residuals(model=model, at={"hours": "h"}, columns="flow") == [6, 36]


def test_a_time_that_was_never_computed_is_refused(book):
    book["A4"] = "=A3+1"
    with pytest.raises(InputError, match=r"line 4.*never been computed"):
        book.residuals()


def test_a_formula_that_was_never_computed_is_refused(compare, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for line, row in enumerate([*ROWS, [5, "=B4+1"]]):
            sheet.write_row(line, 0, row)
    with pytest.raises(InputError, match=r"line 5.*never been computed"):
        compare(None, name="book.xlsx")


@pytest.mark.parametrize("layout", [31, 57, '[$-411]ggge"年"m"月"d"日"'])
def test_dates_in_east_asian_formats(compare, tmp_path, layout):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["time", "flow"])
        sheet.write_datetime(1, 0, datetime.date(2024, 3, 2), workbook.add_format({"num_format": layout}))
        sheet.write(1, 1, 0)
    assert compare(None, {"time": ["2024-03-01", "2024-03-05"], "flow": [0, 4]}, name="book.xlsx") == [1]


def test_an_open_document_is_read(compare, tmp_path):
    def cell(value):
        kind = '"string" office:string-value' if isinstance(value, str) else '"float" office:value'
        return f'<table:table-cell office:value-type={kind}="{value}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    with zipfile.ZipFile(tmp_path / "gauge.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Gauge">{rows}</table:table>')
    assert compare(None, name="gauge.ods") == RESIDUALS
