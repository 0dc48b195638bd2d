import io
import struct
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

import survgen as sg
from tests.support.shared import SHARED, needs_shared

FRAME = pd.DataFrame(
    {"time": [1.0, 2, 3, 4], "event": [1.0, 0, 1, 0], "arm": [2.0, 1, 3, 1], "age": [50.0, 80, 70, 60]}
)
ARMS = {1: "Placebo", 2: "Drug", 3: "NA"}


@pytest.fixture(params=[pyreadstat.write_dta, pyreadstat.write_sav])
def labelled(request, path):
    def write(labels, **columns):
        frame = FRAME.assign(**columns).astype(dict.fromkeys(labels, "int32"))
        request.param(frame, path, variable_value_labels=labels)
        return path

    return write


def test_a_labelled_column_answers_to_codes_and_labels(labelled):
    path = labelled({"arm": ARMS, "age": {80: "80 or older"}, "time": {1: "first"}})
    for value in (1, "1", "placebo"):
        assert sg.read_data(path, where={"arm": value}).durations.tolist() == [2, 4]
    data = sg.read_data(path, by="arm", covariates=["arm", "age"], drop_missing=True)
    assert data.groups.tolist() == ["Drug", "Placebo", "NA", "Placebo"] and data.durations.tolist() == [1, 2, 3, 4]
    assert list(data.covariates["arm"].cat.categories) == list(ARMS.values())
    assert data.covariates["age"].tolist() == [50, 80, 70, 60]
    assert sg.read_data(labelled({"arm": {1: "A", 2: "A"}}), by="arm").groups.tolist() == [
        "A (2)",
        "A (1)",
        "3",
        "A (1)",
    ]


@pytest.mark.parametrize(
    ("codes", "labels", "value"),
    [
        ([1, 0], {0: "In remission", 1: "Relapsed"}, None),
        ([1, 0], {0: "Alive or died of other causes", 1: "Died of cancer"}, None),
        ([0, 1], {0: "Dead", 1: "Alive"}, None),
        ([1, 2], {1: "Yes", 2: "No"}, None),
        ([2, 1], {1: "Well", 2: "Relapsed"}, 2),
        ([2, 1], {1: "Well", 2: "Relapsed"}, "relapsed"),
    ],
)
def test_labelled_events(codes, labels, value, labelled):
    data = sg.read_data(labelled({"event": labels}, event=codes * 2), "time", "event", event_value=value)
    assert data.event_observed.tolist() == [True, False] * 2 and f"({labels[codes[0]]}) was read as an" in data.notes[0]


def test_labels_that_contradict_the_codes_are_refused(labelled):
    with pytest.raises(ValueError, match="say that 1 is no event"):
        sg.read_data(labelled({"event": {0: "Relapsed", 1: "Still alive"}}))
    with pytest.raises(ValueError, match="--censor takes 0 for an event"):
        sg.read_data(labelled({"event": {0: "Censored", 1: "Relapsed"}}), censor="event")


def test_declared_missing_values_are_missing(path):
    pyreadstat.write_sav(FRAME.assign(time=[1.0, 999, 3, 4]), path, missing_ranges={"time": [999]})
    assert sg.read_data(path, drop_missing=True).durations.tolist() == [1, 3, 4]
    pyreadstat.write_dta(FRAME.assign(time=[1.0, 999, 3, 4]), path)
    path.write_bytes(path.read_bytes().replace(np.float64(999).tobytes(), bytes.fromhex("000000000001e07f")))  # .a
    assert sg.read_data(path, drop_missing=True).durations.tolist() == [1, 3, 4]


def test_the_oldest_stata_format(read):
    header = struct.pack("<4BHI32s", 104, 2, 1, 0, 1, 2, b"")
    column = b"d" + struct.pack("9s4s7s9s32s", b"time", b"", b"%9.0g", b"", b"")
    assert read(header + column + struct.pack("<2d", 5, 7)).durations.tolist() == [5, 7]


def test_single_precision_and_bytes(path):
    FRAME.assign(dose=np.float32([0.1, 0.2, 0.1, 0.2])).astype({"age": "int8"}).to_stata(path)
    data = sg.read_data(path, where={"dose": 0.1}, by="dose", covariates=["age"])
    assert data.groups.tolist() == ["0.1", "0.1"] and (data.covariates["age"] ** 2).tolist() == [2500, 4900]


@pytest.mark.parametrize(
    ("write", "formats", "values", "days"),
    [
        (pyreadstat.write_xport, ("DATE9.", "DATETIME20."), (21915, 21946.5 * 86400), 31.5),
        (pyreadstat.write_xport, ("E8601DT19.", "E8601DT19."), (0, 86400 * 3), 3),
        (pyreadstat.write_xport, ("WORDDATE18.", "NLDATM30."), (10, 86400 * 12), 2),
        (pyreadstat.write_dta, ("%tdDD/NN/CCYY", "%tcDDmonCCYY_HH:MM"), (21915, 21946.5 * 86400e3), 31.5),
        (pyreadstat.write_dta, ("%tm", "%tq"), (720, 241), 91),
        (pyreadstat.write_dta, ("%ty", "%tw"), (2020, 60 * 52 + 2), 14),
        (pyreadstat.write_sav, ("EDATE10", "DATETIME20"), (13797216000, 13797216000 + 86400 * 2.5), 2.5),
    ],
)
def test_date_formats(write, formats, values, days, path):
    write(
        pd.DataFrame([values], columns=["s", "e"], dtype=float),
        path,
        variable_format=dict(zip("se", formats, strict=True)),
    )
    data = sg.read_data(path, start="s", end="e", complete=True)
    assert data.durations.tolist() == [days] and data.time_unit == "days"
    with pytest.raises(ValueError, match="--start and --end"):
        sg.read_data(path, "e", complete=True)


def test_a_date_and_a_plain_number_are_not_subtracted(path):
    pyreadstat.write_xport(pd.DataFrame({"s": [21915.0], "e": [21946.0]}), path, variable_format={"s": "DATE9."})
    with pytest.raises(ValueError, match="'e' is not a date"):
        sg.read_data(path, start="s", end="e", complete=True)


def transport(path, frame, version=5, **options):
    pyreadstat.write_xport(frame, path, file_format_version=version, **options)
    return path.read_bytes()


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_keeps_every_row_at_any_width(version, path):
    for width in range(1, 70, 3):
        for count in (1, 2, 3, 4):
            transport(path, FRAME[:count].assign(why=["x" * width, "", "", ""][:count]), version)
            assert sg.read_data(path).durations.tolist() == [1, 2, 3, 4][:count]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_several_data_sets(version, path, read):
    first, second = (transport(path, FRAME[:n], version, table_name=name) for n, name in ((4, "OLD"), (3, "NEW")))
    other = transport(path, FRAME[["age"]], version, table_name="ADSL")
    with pytest.raises(ValueError, match=r"OLD, NEW.*--sheet"):
        read(first + second[240:])
    assert read(first + second[240:], sheet="new").durations.tolist() == [1, 2, 3]
    assert read(other + first[240:] + other).durations.tolist() == [1, 2, 3, 4]


def test_a_file_that_was_cut_short(path, read):
    frame = pd.concat([FRAME] * 20)
    for write in (pyreadstat.write_xport, pyreadstat.write_dta, pyreadstat.write_sav):
        write(frame, path)
        with pytest.raises(ValueError, match=r"cut short|could not be read"):
            read(path.read_bytes()[:-400])


@pytest.mark.parametrize(("encoding", "label"), [("utf-8", "Größe"), ("cp1252", "Größe"), ("cp1251", "Лечение")])
def test_text_in_whatever_encoding_the_file_has(encoding, label, path, read):
    frame, stand_in = FRAME.assign(arm="#" * len(label.encode(encoding))), b"#" * len(label.encode(encoding))
    contents = [transport(path, frame)]
    for version in (114, 118):
        frame.to_stata(buffer := io.BytesIO(), version=version)
        contents.append(buffer.getvalue())
    for content in contents:
        for given in (None, encoding):
            assert read(content.replace(stand_in, label.encode(encoding)), by="arm", encoding=given).groups[0] == label


def test_parquet_types(path):
    table = pa.table({"visits": [[1], [], None, [2]]} | FRAME.to_dict("list") | {"site": [b"b", b"a", b"b", b"a"]})
    types = {"time": pa.decimal128(38, 10), "event": pa.decimal128(38, 10), "age": pa.int8()}
    parquet.write_table(table.cast(pa.schema([(f.name, types.get(f.name, f.type)) for f in table.schema])), path)
    data = sg.read_data(path, by="site", covariates=["age"])
    assert data.durations.tolist() == [1, 2, 3, 4] and data.event_observed.tolist() == [True, False, True, False]
    for index in (pd.RangeIndex(1, 5, name="time"), pd.Index([1.0, 2, 3, 4], name="time")):
        FRAME[["event"]].assign(site=pd.Categorical(list("baba"), list("ba"))).set_axis(index).to_parquet(path)
        data = sg.read_data(path, covariates=["site"])
        assert data.durations.tolist() == [1, 2, 3, 4] and list(data.covariates["site"].cat.categories) == ["b", "a"]


def test_parquet_columns_that_are_not_needed_are_not_unpacked(path):
    remarks = pa.DictionaryArray.from_arrays(np.zeros(10_000, np.int32), ["x" * 100_000])
    parquet.write_table(pa.table({"remark": remarks, "time": np.ones(10_000)}), path, store_schema=False)
    tracemalloc.start()
    count, peak = len(sg.read_data(path).durations), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 10_000 and peak < 50e6
    pd.DataFrame({"id": ["P1", "P2", "Total"], "time": [1, 2, 3]}).to_parquet(path)
    with pytest.raises(ValueError, match="looks like a total"):
        sg.read_data(path)


@needs_shared
def test_files_from_the_programs_themselves():
    files = SHARED / "cases" / "files"
    data = sg.read_data(files / "adtte.xpt", "AVAL", censor="CNSR", by="TRTP")
    assert (len(data.durations), data.event_observed.sum(), data.groups.nunique()) == (254, 152, 3)
    assert len(sg.read_data(files / "deleted_rows.sas7bdat", "x1", complete=True).durations) == 32
    assert sg.read_data(files / "chinese_names.sas7bdat", "测试").durations.tolist() == [123]
    assert sg.read_data(files / "cancer.dta", "studytime", "died").event_observed.sum() == 31
