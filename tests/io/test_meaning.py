import numpy as np
import pytest


@pytest.mark.parametrize(
    ("first", "last", "order", "days"),
    [
        ("25112020", "28022021", None, 95),
        ("1122020", "1012021", "dmy", 31),
        ("11252020", "2282021", "mdy", 95),
        ("201125", "210228", "ymd", 95),
        ("10120", "50320", "dmy", 64),
        ("20201125.0", "20210228.0", None, 95),
        ("202011250600", "20201126180000", None, 1.5),
        ("20201125T0600", "2020-11-26T18", None, 1.5),
        ("20-Jan-01", "21-Feb-05", "ymd", 401),
        ("20-Jan-01", "21-Feb-05", "dmy", 1493),
        ("2020-Jan-01", "5th of February 2021", "mdy", 401),
        ("01JAN2020:08:00:00", "01FEB2020:20:00:00.0", None, 31.5),
        ("1/2/2020 12:00 AM", "1/3/2020 6:00 pm", "mdy", 1.75),
        ("Thu, 02 Jan 2020 06:00:00 GMT", "Fri Jan 3 18:00:00 2020", None, 1.5),
        ("2020-01-02 06:00-05:00", "2020-01-02 23:00+0000", None, 0.5),
        ("2020年1月2日", "2020年3月25日", None, 83),
        ("31.12.99", "1. 1. 00", "dmy", 1),
    ],
)
def test_dates(first, last, order, days, read):
    data = read(f"s;e\n{first};{last}\n", start="s", end="e", date_order=order)
    assert data.durations.tolist() == [days] and data.time_unit == "days"


@pytest.mark.parametrize(
    "odd", ["99999999", "0", "-1", "999", "20210299", "2021020", "20210203.5", "ongoing", "99991231"]
)
@pytest.mark.parametrize(("first", "last"), [("20201125", "20210203"), ("25112020", "13022021"), ("201125", "210213")])
def test_one_odd_cell_never_turns_dates_into_numbers(first, last, odd, read):
    for row in (f"{first},{odd}", f"{odd},{last}"):
        with pytest.raises(ValueError, match=r"not a date|before the start"):
            read(f"s,e\n{first},{last}\n{row}\n", start="s", end="e")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("s,e\n202011,202102\n", {"start": "s", "end": "e"}, "not a date"),
        ("s,e\n01022020,03022020\n", {"start": "s", "end": "e"}, "--date-order"),
        ("s,e\n13/01/2020,25/03/2020\n", {"start": "s", "end": "e", "date_order": "mdy"}, "not a date"),
        ("time\n20201125\n20210203\n", {}, "holds dates"),
        ("time,in\n5,20201125\n7,20210203\n", {"entry": "in"}, "holds dates"),
    ],
)
def test_dates_are_never_numbers(text, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_plain_numbers_are_still_subtracted(read):
    starts = np.random.default_rng(0).integers(10**7, 3 * 10**7, 2000)
    data = read("s,e\n" + "".join(f"{start},{start + 3600}\n" for start in starts), start="s", end="e")
    assert set(data.durations) == {3600} and data.time_unit is None and "plain numbers" in data.notes[0]
    assert read("s;e\n61,5;70\n", start="s", end="e").durations.tolist() == [8.5]


def test_an_empty_lower_bound_is_left_censoring(read):
    text = "l,u,in\n,2,0\nNA,3,1\n-Inf,4,0\n5,Inf,0\n"
    for drops in (False, True):
        data = read(text, "l", upper="u", drop_missing=drops)
        assert data.durations.tolist() == [0, 0, 0, 5] and "left censoring (rows 2, 3)" in data.notes[0]
    assert read(text, "l", upper="u", entry="in").durations.tolist() == [0, 1, 0, 5]
    with pytest.raises(ValueError, match="missing in row 6"):
        read(text + ",,0\n", "l", upper="u")
    with pytest.raises(ValueError, match="error in row 6"):
        read(text + "1,#N/A,0\n", "l", upper="u")


@pytest.mark.parametrize("drops", [False, True])
@pytest.mark.parametrize("levels", [["+", "-", "-"], ["-", "1+", "2+"], ["EU", "NA", "APAC"]])
def test_marks_that_are_labels(levels, drops, read):
    text = "time,x\n" + "".join(f"5,{level}\n" for level in levels)
    data = read(text, by="x", covariates=["x"], drop_missing=drops)
    assert data.groups.tolist() == data.covariates["x"].tolist() == levels


def test_a_mark_among_words_is_a_label_with_a_note_unless_it_is_to_be_dropped(read):
    text = "time,x\n5,Europe\n6,NA\n7,Asia\n"
    assert read(text, by="x").groups[1] == "NA" and "NA was read as a label" in read(text, by="x").notes[0]
    assert read(text, by="x", drop_missing=True).durations.tolist() == [5, 7]


@pytest.mark.parametrize(
    "text",
    [
        "time,x\n5,1\n6,NA\n7,2\n",
        "time,x\n5,1\n6,-\n7,2\n",
        '"time","x"\n5,"CT"\n6,NA\n7,"RT"\n',
        "time,x,age\n5,a,NA\n6,NA,60\n7,b,50\n",
    ],
)
def test_marks_that_are_missing(text, read):
    for options in ({"by": "x"}, {"covariates": ["x"]}):
        with pytest.raises(ValueError, match="missing in row 3"):
            read(text, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("s,e\n2020-01-01,2020-02-01\n2020-01-01,\n", {"start": "s", "end": "e"}),
        ("time,event\n5,1\n6,\n7,1\n", {}),
        ("time,cnsr\n5,1\n6,\n7,\n", {"censor": "cnsr"}),
        ("time,event\n5,1\n,0\n7,0\n,0\n", {}),
        ("time,event\n5,1\n,0\n7,1\n", {}),
        ("time,event,in\n5,1,2\n6,0,\n7,1,\n8,0,1\n", {"entry": "in"}),
        ("time,event,smoker\n5,1,yes\n6,0,\n7,1,\n8,0,yes\n", {"covariates": ["smoker"]}),
        ("time,event,arm,dose\n5,1,A,1\n6,0,B,\n7,1,B,\n8,0,A,2\n", {"covariates": ["dose"], "by": "arm"}),
    ],
)
def test_dropping_one_kind_of_subject_is_never_advised(text, options, read):
    with pytest.raises(ValueError, match="bias") as error:
        read(text, **options)
    assert "--drop-missing" not in str(error.value)
    assert any("bias" in note for note in read(text, **options, drop_missing=True).notes)


ADTTE = "USUBJID,PARAMCD,AVAL,CNSR,ADT,EVAL\n1,PFS,5,0,a,SITE\n1,PFS,6,1,b,CENTRAL READ\n2,PFS,7,0,c,SITE\n"


def test_an_adtte_subject_counts_once(read):
    with pytest.raises(ValueError, match=r"USUBJID 1 is in rows 2 and 3.*differ in EVAL\..*--where EVAL=SITE"):
        read(ADTTE, "AVAL", censor="CNSR")
    assert len(read(ADTTE, "AVAL", censor="CNSR", where={"EVAL": "site"}).durations) == 2
    assert len(read(ADTTE, "AVAL", censor="CNSR", by="EVAL").durations) == 3
    with pytest.raises(ValueError, match="Delete one"):
        read(ADTTE.replace("CENTRAL READ", "SITE"), "AVAL", censor="CNSR")
    assert len(read("SITEID,SUBJID,AVAL\n1,1,5\n2,1,6\n", "AVAL").durations) == 2


def test_units(read):
    assert read("AVAL,AVALU\n5,\n6,DAYS\n7,Day\n", "AVAL").time_unit == "days"
    assert read("AVAL,AVALU\n5,\n", "AVAL").time_unit is None
    with pytest.raises(ValueError, match="several units"):
        read("AVAL,AVALU\n5,DAYS\n6,MONTHS\n", "AVAL")


@pytest.mark.parametrize("odd", ["Control.", "Contrl", "Cnotrol", "Controls", "Control *", "Con trol"])
def test_a_level_that_nearly_repeats_another(odd, read):
    text = f"time,arm\n1,Control\n2,Control\n3,{odd}\n4,Drug\n"
    for options in ({"by": "arm"}, {"covariates": ["arm"]}, {"where": {"arm": "Control"}}):
        assert any(f"{odd!r} (1 row) beside 'Control'".lower() in note.lower() for note in read(text, **options).notes)


@pytest.mark.parametrize(
    "levels",
    ["Arm A|Arm B", "Stage III|Stage IIIA", "ER+|ER-", "<65|>65", "1.5 mg|15 mg", "Male|Female", "Drug 1|Drug 2"],
)
def test_levels_that_are_meant_to_differ(levels, read):
    first, second = levels.split("|")
    assert not read(f"time,arm\n1,{first}\n2,{first}\n3,{second}\n", by="arm", complete=True).notes


def test_a_column_of_survivors_is_no_column_of_events(read):
    with pytest.raises(ValueError, match="--censor alive"):
        read("time,alive\n5,yes\n6,no\n", "time", "alive")
    assert read("time,alive\n5,alive\n6,dead\n", "time", "alive").event_observed.tolist() == [False, True]


def test_plus_and_minus_as_outcomes(read):
    assert read("time,x\n5,+\n6,-\n", "time", "x", event_value="+").event_observed.tolist() == [True, False]
    with pytest.raises(ValueError, match="missing in row 4"):
        read("time,x\n5,relapse\n6,well\n7,-\n", "time", "x", event_value="relapse")


def test_a_guess_between_day_and_year_is_noted(read):
    assert "--date-order ymd" in read("s,e\n20-Jan-01,21-Feb-05\n", start="s", end="e").notes[0]
