import datetime
import time
import zipfile

import openpyxl
import pytest
import xlsxwriter

import survgen as sg
from tests.support import writers


@pytest.fixture(params=writers.WORKBOOKS)
def book(request, path):
    def write(rows, **layout):
        writers.WORKBOOKS[request.param](path, rows, **layout)
        return path

    return write


def test_only_an_empty_cell_is_censoring(book):
    data = sg.read_data(book([["from", "to"], [None, 2], [3, None], [4, 4]]), "from", upper="to")
    assert data.durations.tolist() == [0, 3, 4] and data.upper_bounds.tolist() == [2, float("inf"), 4]
    for cell, message in {"#N/A": "error", "#DIV/0!": "error", "=A2+1": "no stored value"}.items():
        for row in ([3, cell], [cell, 3]):
            for drops in (False, True):
                with pytest.raises(ValueError, match=f"{message} in row 3"):
                    sg.read_data(book([["from", "to"], [1, 2], row]), "from", upper="to", drop_missing=drops)


def test_a_broken_cell_is_no_level_and_selects_no_rows(book):
    rows = [["time", "arm", "unused"], [1, "A", "#VALUE!"], [2, "#VALUE!", "=A2"]]
    assert sg.read_data(book(rows)).durations.tolist() == [1, 2]
    for options in ({"by": "arm"}, {"covariates": ["arm"]}, {"where": {"arm": "A"}}):
        with pytest.raises(ValueError, match="error in row 3"):
            sg.read_data(book(rows), **options)
    assert "with an error for arm (row 3)" in sg.read_data(book(rows), by="arm", drop_missing=True).notes[0]


def test_a_merged_cell_covers_its_rows(book):
    rows = [["arm", "time", "event"], ["A", 1, 1], [None, 2, 1], ["B", 3, 1], [None, None, 0], [None, None, None]]
    data = sg.read_data(book(rows, merged=[(1, 2, 0, 0), (3, 5, 0, 0), (3, 4, 1, 1)]), by="arm")
    assert data.groups.tolist() == ["A", "A", "B", "B"] and data.durations.tolist() == [1, 2, 3, 3]
    assert "merged cell gave its value to rows 3, 5" in data.notes[0]


def test_a_bound_merged_across_both_columns_is_an_exact_time(book):
    data = sg.read_data(book([["from", "to"], [1, 2], [3, None]], merged=[(2, 2, 0, 1)]), "from", upper="to")
    assert data.upper_bounds.tolist() == [2, 3]


def test_a_header_in_two_rows(book):
    rows = [["arm", "Outcome", None], [None, "time", "event"], ["A", 5, 1]]
    assert sg.read_data(book(rows, merged=[(0, 1, 0, 0), (0, 0, 1, 2)]), by="arm").durations.tolist() == [5]
    rows = [["time", "event", "Tumour", None], [None, None, "size", "grade"], [5, 1, 20, 2]]
    assert sg.read_data(book(rows, merged=[(0, 1, 0, 0), (0, 1, 1, 1)]), "time", "event").durations.tolist() == [5]


def test_hidden_rows_are_read_with_a_note(book):
    data = sg.read_data(book([["time", "event"], [1, 1], [2, 0], [3, 1]], hidden=[2]), "time", "event")
    assert data.durations.tolist() == [1, 2, 3] and "hidden rows were read like the others (row 3)" in data.notes[0]


def test_a_summary_labelled_beside_the_table(book):
    with pytest.raises(ValueError, match="Row 4 looks like a total"):
        sg.read_data(book([[None, "time", "event"], [None, 1, 1], [None, 4, 0], ["Mean", 2.5, 1], [None, 7, 1]]))


def test_dates_that_a_spreadsheet_half_converted(book):
    rows = [[datetime.date(2020, k, 1), datetime.date(2021, k, 3)] for k in (1, 2, 5)] + [["25/01/2020", "13/03/2021"]]
    with pytest.raises(ValueError, match="swapped their day and month"):
        sg.read_data(book([["s", "e"], *rows]), start="s", end="e", date_order="dmy")


@pytest.mark.parametrize(("stored", "expected"), [((0, 0), None), ((1, 0), [True, False])])
def test_the_zeros_that_xlsxwriter_stores_for_formulas(stored, expected, path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["time", 5, 7])
        sheet.write(0, 1, "event")
        for k, value in enumerate(stored):
            sheet.write_formula(k + 1, 1, f"=IF(A{k + 2}<6,1,0)", None, value)
    if expected:
        assert sg.read_data(path).event_observed.tolist() == expected
    else:
        with pytest.raises(ValueError, match="no stored value"):
            sg.read_data(path)


def test_the_1904_calendar_rich_text_and_durations(path):
    with xlsxwriter.Workbook(path, {"date_1904": True, "default_date_format": "d mmm yyyy"}) as book:
        sheet = book.add_worksheet()
        sheet.write_rich_string(0, 0, "ti", book.add_format({"bold": True}), "me")
        sheet.write_row(0, 1, ["s", "e"])
        sheet.write(1, 0, 1.25, book.add_format({"num_format": "[h]:mm"}))
        sheet.write_row(1, 1, [datetime.date(2020, 1, 2), "2020-03-25"])
    assert sg.read_data(path, start="s", end="e").durations.tolist() == [83]
    assert (sg.read_data(path).durations.tolist(), sg.read_data(path).time_unit) == ([1.25], "days")


def test_far_cells_cost_nothing(path):
    book = openpyxl.Workbook()
    for row in (["time", "event"], [1, 1], [2, 0]):
        book.active.append(row)
    book.active["XFD1048576"] = book.create_sheet("notes")["XFD1048576"] = "x"
    book.save(path)
    start = time.process_time()
    assert sg.read_data(path).durations.tolist() == [1, 2] and time.process_time() - start < 2


def test_repeated_cells_and_comments_in_ods(path):
    def cell(value, repeats=1, inner=""):
        kind = f'office:value-type="float" office:value="{value}"' if isinstance(value, int) else ""
        kind += f' table:number-columns-repeated="{repeats}"'
        return f"<table:table-cell {kind}>{inner}<text:p>{value}</text:p></table:table-cell>"

    def row(cells, repeats=1):
        return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'

    header = row(cell("time", inner="<office:annotation><text:p>In days</text:p></office:annotation>") + cell("event"))
    writers.ods_of(path, header + row(cell(1, 2) + cell("", 16000), 3) + row(cell("", 16384), 1_000_000))
    assert sg.read_data(path).durations.tolist() == [1, 1, 1]
    for bomb in (row(cell(1, 2), 10**9), row(cell(1, 10**9))):
        writers.ods_of(path, header + bomb)
        with pytest.raises(ValueError, match="which is the limit"):
            sg.read_data(path)


def rewrite(path, member, *changes):
    with zipfile.ZipFile(path) as archive:
        contents = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert old in contents[member]
        contents[member] = contents[member].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def test_inline_text_that_also_has_a_value_and_escapes(path):
    writers.xlsx(path, [["time", "event", "arm"], [12, 1, 77], [30, 0, 88]])
    twice, escaped = '"inlineStr"><v>12</v><is><t>12</t></is>', '"inlineStr"><is><t>a_xD83D__xDE00_</t></is><v>x</v>'
    rewrite(path, "xl/worksheets/sheet1.xml", ('"n"><v>12</v>', twice), ('"n"><v>77</v>', escaped))
    found = sg.read_data(path, by="arm")
    assert found.durations.tolist() == [12, 30] and found.groups.tolist() == ["a\U0001f600", "88"]


def test_an_ods_may_choose_its_prefixes(path):
    writers.ods(path, [["time", "event", "arm"], [12, 1, "x"], [30, 0, "y"]])
    changes = [
        (f"{mark}{old}:", f"{mark}{new}:")
        for old, new in (("table", "t"), ("office", "o"))
        for mark in ("<", "</", " ")
    ]
    rewrite(
        path, "content.xml", *changes, ("xmlns:table=", "xmlns:t="), ("xmlns:office=", "xmlns:o="), (">y<", "> t:y<")
    )
    assert sg.read_data(path, by="arm").groups.tolist() == ["x", "t:y"]
