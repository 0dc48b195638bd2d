import io

import numpy as np
import pandas as pd
import pytest

import survgen as sg
from survgen.io import files

CLEAN = pd.DataFrame(
    {"time": [12.5, 3.25, 1234.5, 7.0, 45.75], "event": [1, 0, 1, 1, 0], "arm": ["Müller", "b", "b", "Müller", "b"]}
)
CSV = CLEAN.to_csv(index=False)


def assert_clean(data):
    assert data.durations.tolist() == CLEAN["time"].tolist() and data.event_observed.tolist() == CLEAN["event"].tolist()
    assert data.groups is None or data.groups.tolist() == CLEAN["arm"].tolist()


def binary(method, frame=CLEAN, **options):
    buffer = io.BytesIO()
    getattr(frame, method)(buffer, **options)
    return buffer.getvalue()


FORMS = {
    "plain": CSV,
    **{code: CSV.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CSV.replace("\n", "\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "tabs": CLEAN.to_csv(index=False, sep="\t"),
    "spaces": CLEAN.to_string(index=False),
    "semicolons": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "grouped thousands": CSV.replace("1234.5", '"1,234.5"'),
    "german thousands": CLEAN.to_csv(index=False, sep=";", decimal=",").replace("1234,5", "1.234,5"),
    "spaced thousands": CSV.replace("1234.5", "1\u202f234.5"),
    "titles": "Survival by time, event and arm\n\nExported, 2024,,,,\n" + CSV,
    "blank rows": CSV.replace("\n3.25", "\n\n,,\n3.25") + "\n\n,,\n",
    "padding and case": CSV.replace("time,event,arm", " TIME\u00a0, Event ,ARM").replace(",1,", " , 1 , "),
    "trailing delimiters": CSV.replace("b\n", "b,\n"),
    "row names": CLEAN.to_csv(),
    "words": CLEAN.assign(event=["Dead", "alive", "DEAD", "dead", "Alive"]).to_csv(index=False),
    "yes and no": CLEAN.assign(event=["yes", "No", "Y", "YES", "n"]).to_csv(index=False),
    "booleans": CLEAN.astype({"event": bool}).to_csv(index=False),
    "floats": CLEAN.astype({"event": float}).to_csv(index=False),
    "xlsx": binary("to_excel", index=False),
    "xlsx, offset": binary("to_excel", CLEAN.astype({"event": bool}), startrow=3, startcol=2),
    "xlsx, as text": binary("to_excel", CLEAN.astype(str), index=False),
    "parquet": binary("to_parquet"),
    "stata": binary("to_stata", version=118),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form, read):
    assert_clean(read(FORMS[form], "time", "event", by="arm"))
    assert_clean(read(FORMS[form]))


def test_sas_transport_file(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"AVAL": CLEAN["time"], "CNSR": [0, 2, 0, 0, 1], "PARAMCD": "OS", "AVALU": "DAYS"})
    both = pd.concat([frame, frame.assign(PARAMCD="PFS", AVAL=1.0)])
    pyreadstat.write_xport(both, tmp_path / "adtte.xpt", file_format_version=5)
    data = sg.read_data(tmp_path / "adtte.xpt", "AVAL", censor="CNSR", where={"paramcd": "os"})
    assert_clean(data)
    assert data.time_unit == "days" and "Left out 5 rows where paramcd is not os" in data.notes[0]
    with pytest.raises(ValueError, match="--where PARAMCD=OS"):
        sg.read_data(tmp_path / "adtte.xpt", "AVAL", censor="CNSR")
    for value in (None, 1):
        with pytest.raises(ValueError, match=r"invert.*--censor CNSR"):
            sg.read_data(tmp_path / "adtte.xpt", "AVAL", "CNSR", event_value=value, where={"PARAMCD": "OS"})


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("12.5, 3.25+, 1234.5, 7, 45.75+.", {}),
        ("Remission times\n12.5 3.25+ 1234.5\n7.0 45.75+\n", {}),
        ("12.5\n3.25+\n1234.5\n7\n45.75 +", {}),
        ("12.5,3.25+,1234.5,7,45.75+", {}),
        ("12,5; 3,25+; 1234,5; 7; 45,75+", {"decimal": ","}),
        ("time\n12,5\n3,25+\n1234,5\n7\n45,75+", {}),
    ],
)
def test_bare_lists(text, options, read):
    assert_clean(read(text, **options))


@pytest.mark.parametrize(
    ("text", "options", "message", "settled", "expected"),
    [
        ('time\n"1,234"\n5\n', {}, "1,234.*--decimal", {"decimal": "."}, [1234, 5]),
        ("time;x\n1,234;a\n5;b\n", {}, "1,234.*--decimal", {"decimal": ","}, [1.234, 5]),
        ("time;x\n1.234;a\n5;b\n", {}, r"1\.234.*--decimal", {"decimal": ","}, [1234, 5]),
        ("1,5 2,5 7", {}, "one number or two", {"decimal": ","}, [1.5, 2.5, 7]),
        ("a,b\n01/02/2020,03/02/2020\n", {"start": "a", "end": "b"}, "--date-order", {"date_order": "dmy"}, [2]),
        ("a,b\n01/02/2020,03/02/2020\n", {"start": "a", "end": "b"}, "--date-order", {"date_order": "mdy"}, [60]),
        ("time,event\n4,2\n5,1\n", {"event": "event"}, "--event-value 2", {"event_value": 2}, [4, 5]),
        ("time,status\n4,1\n5,0\n", {}, "--event or --censor", {"complete": True}, [4, 5]),
        ("time,event\n4,1\nNA,0\n6,\n", {}, r"missing in row 3 \(NA\).*--drop-missing", {"drop_missing": True}, [4]),
    ],
)
def test_ambiguity_is_refused_with_the_flag_that_settles_it(text, options, message, settled, expected, read):
    with pytest.raises(ValueError, match=message):
        read(text, **options)
    assert read(text, **options, **settled).durations.tolist() == expected


def test_other_codings(read):
    data = read("time,state\n4,2\n5,1\n6,3\n", "time", "state", event_value=[2, 3])
    assert data.event_observed.tolist() == [True, False, True] and "1 as censored" in data.notes[0]
    with pytest.raises(ValueError, match="--event-value relapse is not in"):
        read("time,state\n4,2\n", "time", "state", event_value="relapse")


@pytest.mark.parametrize(
    "dates",
    [
        ["2020-01-02", "2020-03-25"],
        ["02/01/2020", "25/03/2020"],
        ["1/2/2020", "3/25/2020"],
        ["02.01.2020", "25.03.2020 00:00"],
        ["02JAN2020", "25MAR2020"],
        ["January 2, 2020", "25-Mar-20"],
        ["20200102", "20200325"],
        ["2020-01-02T12:00:00+02:00", "2020-03-25T10:00:00Z"],
        pd.to_datetime(["2020-01-02", "2020-03-25"]),
        [43832, 43915],
    ],
)
def test_durations_from_dates(dates, read):
    frame = pd.DataFrame([list(dates)], columns=["from", "to"])
    for content in (frame.to_csv(), binary("to_excel", frame)):
        assert read(content, start="from", end="to").durations.tolist() == [83]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,event\n", {}, "no rows"),
        (CSV, {"time": "days"}, "no column 'days'.*time, event, arm"),
        ("time,Time \n1,2\n", {"time": "TIME"}, "2 columns called"),
        ("time,event\n1,5,1\n2,5,0\n", {}, "Row 2 has more cells"),
        ("time,event\n1,1\n2,0,,,,7\n", {}, "row 3"),
        ('time,event\n1,1\n"2,0\n3,1\n', {}, "malformed"),
        ("title\ntime,event\n1,1\n\n12 days,0\n", {}, r"not a number in row 5 \(12 days\)"),
        ("time,event\n1_0,1\n", {}, "not a number"),
        ("time,event\n-1,1\n", {}, "negative"),
        ("time,event\n0,1\n", {}, "event at time 0 in row 2"),
        ("time,event\n4+,1\n", {}, "marked censored"),
        ("id,time\na,1\nb,2\nTotal,3\n", {}, "Row 4 looks like a total"),
        ("5,1\n7,0\n9,1\n", {}, "looks like a table"),
        ("time;x\n1.5;a\n2,5;b\n", {}, "mixes decimal"),
        ("time,arm\n1,Placebo\n2,placebo\n", {"by": "arm"}, "both 'Placebo' and 'placebo'"),
        ("a,b\n2020-01-05,2020-01-01\n", {"start": "a", "end": "b"}, "before the start"),
        ("a,b\n2020-01-05,2020-02-30\n", {"start": "a", "end": "b"}, "not a date in row 2"),
        ("a,b\n2020-01-05,March 2020\n", {"start": "a", "end": "b"}, "not a date in row 2"),
        ("time,age\n" + "".join(f"1,{k}\n" for k in range(9)) + "1,>89\n", {"covariates": ["age"]}, "mostly numbers"),
        (FORMS["xlsx"][:900], {}, "could not be read as xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), {}, r"old \.xls"),
        (CSV, {"event": "event", "censor": "event"}, "not both"),
    ],
)
def test_bad_files_are_refused(content, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_nothing_is_dropped_silently(read):
    notes = " ".join(read("Trial 7\ntime,event\n1,1\n\n2,\n3,0\n", drop_missing=True).notes)
    assert (
        "header is in row 2" in notes and "nothing in them (row 4)" in notes and "no value for event (row 5)" in notes
    )


def test_several_sheets(read):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as book:
        for name, frame in {"notes": CLEAN[["arm"]], "old": CLEAN[:2], "final": CLEAN}.items():
            frame.to_excel(book, sheet_name=name)
    with pytest.raises(ValueError, match=r"old, final.*--sheet"):
        read(buffer.getvalue())
    assert_clean(read(buffer.getvalue(), sheet="Final"))


def test_a_code_page_is_found_from_the_names(read):
    assert read("время;x\n2,5;a\n".encode("cp1251"), "время").durations.tolist() == [2.5]


def test_intervals_and_covariates(read):
    data = read("l,u,age,sex\n0,2,61,F\n3,,58,M\n4,4,70,F\n", "l", upper="u", covariates=["Age", "sex"])
    assert data.upper_bounds.tolist() == [2, np.inf, 4] and data.event_observed.tolist() == [False, False, True]
    assert data.covariates.to_dict("list") == {"Age": [61, 58, 70], "sex": ["F", "M", "F"]}


def test_the_size_limit_is_checked_before_reading(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="1,000,000,000 bytes, which is the limit"):
        sg.read_data(tmp_path / "huge.csv")


def test_bundled_data():
    assert [len(sg.dataset(name)) for name in ("kevlar", "rainfall", "aluminium")] == [101, 52, 101]
    assert sg.dataset("aluminium")["time"].mean() == pytest.approx(133.733, abs=5e-4)
