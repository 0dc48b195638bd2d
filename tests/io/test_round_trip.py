"""Random survival tables, in every format and spelling, come back as they were written or are refused.

SURVGEN_TABLES sets the number of tables for each format.
"""

import csv
import datetime
import io
import os
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import survgen as sg
from tests.support import writers

TABLES = int(os.environ.get("SURVGEN_TABLES", "25"))
TEXTS = ["comma", "semicolon", "tab", "bar", "spaces", "aligned", "R", "list"]
ARMS = [("A", "B"), ("Control", "Drug X"), ("+", "-"), ("EU", "NA", "APAC"), ("Müller", "Größe"), ("Total", "Partial")]
ARMS += [("CR", "PR", "SD"), ("Y", "N"), ("1", "2"), ("Good", "Average", "Poor")]
REMARKS = ["", "", "", "ok", "a, b", 'a 5" scar', "seen; left", "two\nlines", '"', "12", "-", "mean age", "a|b"]
EVENTS = [("0", "1"), ("0.0", "1.0"), ("0E+00", "1E+00"), ("no", "Yes"), ("FALSE", "TRUE"), ("alive", "dead")]
DATES = {"%Y-%m-%d": "ymd", "%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d.%m.%y": "dmy", "%Y%m%d": "ymd", "%d%m%Y": "dmy"}
DATES |= {
    "%m%d%y": "mdy",
    "%y%m%d": "ymd",
    "%d%b%Y": "dmy",
    "%d-%b-%y": "dmy",
    "%B %d, %Y": "mdy",
    "%d%b%Y:08:30:00": "dmy",
}


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_table(rng):
    """The frame to write, the keywords to read it with, and the rows that should come back."""
    n, digits = pick(rng, [2, 3, 5, 12, 40]), pick(rng, [0, 0, 1, 3])
    time = np.round(1 + rng.weibull(1.2, n) * pick(rng, [3, 50, 3000]), digits)
    event, arm = rng.random(n) < 0.6, rng.choice(pick(rng, ARMS), n).astype(object)
    age = np.round(rng.uniform(20, 90, n), pick(rng, [0, 1]))
    columns = {"id": pick(rng, [np.arange(1.0, n + 1), [f"P{k:03}" for k in range(n)]]), "arm": arm, "age": age}
    columns["remark"] = rng.choice(REMARKS, n).astype(object)
    columns["dose"] = np.where(rng.random(n) < 0.3, np.nan, rng.integers(1, 2000, n))
    columns = {name: values for name, values in columns.items() if rng.random() < 0.7}
    options = {"by": "arm" if "arm" in columns else None, "covariates": ["age"] * ("age" in columns)}
    expected = {"groups": list(arm) if "arm" in columns else None, "age": list(age) if "age" in columns else None}
    upper, kind = None, pick(rng, ["event", "event", "censor", "dates", "intervals"])
    if kind == "intervals":
        upper = np.where(event, time + 2, np.inf)
        time = np.where(event & (rng.random(n) < 0.3), 0, time)
        columns |= {"time": np.where(time > 0, time, np.nan), "upper": np.where(event, upper, np.nan)}
        options, event = options | {"time": "time", "upper": "upper"}, np.zeros(n, bool)
    elif kind == "dates":
        time = np.minimum(np.ceil(time), 9000)
        first = [datetime.date(1995, 1, 1) + datetime.timedelta(int(days)) for days in rng.integers(0, 9000, n)]
        last = [date + datetime.timedelta(days) for date, days in zip(first, time, strict=True)]
        columns |= {"first": first, "last": last, "event": event * 1.0}
        options |= {"start": "first", "end": "last", "event": "event"}
    else:
        name = "event" if kind == "event" else "cnsr"
        columns |= {"time": time, name: (event if kind == "event" else ~event) * 1.0}
        options |= {"time": "time", kind: name}
    names = list(columns) if rng.random() < 0.6 else list(rng.permutation(list(columns)))
    expected |= {"durations": list(time), "events": list(event), "upper": upper if upper is None else list(upper)}
    return pd.DataFrame(columns)[list(map(str, names))], options, expected


def spelt(rng, frame, options, decimal):
    """Every cell as text, in one of the ways that people write it. A user may know the mark and the order."""
    style, date = pick(rng, ["plain", "plain", "grouped", "exponent"]), pick(rng, list(DATES))
    blank, events = pick(rng, ["", "", "NA", "."]), pick(rng, EVENTS)
    is_all_telling = style == "grouped" or decimal == ","

    def number(value):
        text = {"plain": f"{value:.10g}", "grouped": f"{value:,.10g}", "exponent": f"{value:.9E}"}[style]
        return blank if np.isnan(value) else text if decimal == "." else text.translate(str.maketrans(".,", ",."))

    def column(values):
        if values.name == "event":
            return [events[int(value)].replace(".", decimal) for value in values]
        if values.name in ("first", "last"):
            return [value.strftime(date) for value in values]
        return values.map(number) if values.dtype.kind == "f" else values

    if rng.random() < 0.5:
        options["date_order"] = DATES[date]
    # Outside semicolons 1.234 is a little more than 1, unless the file or the user says otherwise.
    if (is_all_telling and rng.random() < 0.3) or (style, decimal) == ("grouped", ","):
        options["decimal"] = decimal
    return pd.DataFrame({name: column(values) for name, values in frame.items()})


def with_summary(rng, frame, options):
    """Such a file has to be refused."""
    times = frame[options["time"]]
    word, value = pick(rng, [("Total", times.sum()), ("Mean", round(times.mean(), 1)), ("Median", times.median())])
    row = frame.iloc[[0]].assign(**{options["time"]: value, "id": word})
    at = rng.integers(len(frame) + 1)
    return pd.concat([frame[:at], row, frame[at:]], ignore_index=True).astype({"id": str})


def as_text(rng, kind, frame, options):
    decimal = pick(rng, ".,") if kind in ("comma", "semicolon", "tab") else "."
    cells = spelt(rng, frame, options, decimal)
    rows = [[pick(rng, [str, str.upper, " {} ".format])(name) for name in cells], *cells.to_numpy().tolist()]
    if kind == "aligned":
        rows = [[cell.replace("\n", " ").strip() for cell in row] for row in rows]
        widths, side = np.vectorize(len)(rows).max(axis=0), pick(rng, [str.ljust, str.rjust])
        text = "".join("  ".join(map(side, row, widths)) + "\n" for row in rows)
    elif kind == "R":
        is_text, mark = [dtype.kind == "O" for dtype in frame.dtypes], pick(rng, " \t,")
        lines = [mark.join(f'"{name}"' for name in cells)]
        for k, row in enumerate(rows[1:], start=1):
            quoted = [
                '"' + cell.replace('"', '""') + '"' if own or "," in cell else cell or "NA"
                for cell, own in zip(row, is_text, strict=True)
            ]
            lines.append(mark.join([f'"{k}"', *quoted]))
        text = "\n".join(lines)
    else:
        mark = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "spaces": " "}[kind]
        rows = [[cell.strip() for cell in row] for row in rows] if mark == " " else rows
        if rng.random() < 0.2 and mark != " ":  # as by a program that knows nothing of quotes
            rows = [[cell.replace("\n", " ") for cell in row] for row in rows]
            text = "".join(mark.join(row) + "\n" for row in rows)
        else:
            quoting = pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
            csv.writer(buffer := io.StringIO(), delimiter=mark, quoting=quoting, lineterminator="\n").writerows(rows)
            text = buffer.getvalue()
    text = pick(rng, ["", "", "Trial 7: time to event\n\n"]) + text + pick(rng, ["", "\n\n"])
    text = text.replace("\n", pick(rng, ["\n", "\r\n"]))
    return text.encode(pick(rng, ["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def as_list(rng, frame, expected):
    """A list of the times; or the numbers of a table without its names, which has to be refused."""
    if rng.random() < 0.5:
        numbers = frame.select_dtypes("number")
        if numbers.shape[1] > 1 and (numbers.notna().sum(axis=1) > 1).all():
            expected["durations"] = None
            header = [f"v{k}" for k in range(numbers.shape[1])] if rng.random() < 0.5 else False
            return numbers.to_csv(index=False, header=header, sep=pick(rng, ",;\t"), float_format="%.10g").encode()
    expected["durations"] = [time + 1 for time in expected["durations"]]
    words = [
        f"{time:.10g}" + "+" * (not event)
        for time, event in zip(expected["durations"], expected["events"], strict=True)
    ]
    width, mark = pick(rng, [1, 7, 100]), pick(rng, [" ", ", "])
    lines = (mark.join(words[k : k + width]) for k in range(0, len(words), width))
    return (pick(rng, ["", "Remission times in weeks\n"]) + (mark.strip() + "\n").join(lines)).encode()


def written(rng, kind, path):
    frame, options, expected = random_table(rng)
    if kind == "list":
        expected |= {"groups": None, "age": None, "upper": None}
        path.write_bytes(as_list(rng, frame, expected))
        return {}, expected
    if "id" in frame and "time" in options and rng.random() < 0.15 and kind in (*TEXTS, *writers.WORKBOOKS):
        frame, expected["durations"] = with_summary(rng, frame, options), None
    if kind in TEXTS:
        path.write_bytes(as_text(rng, kind, frame, options))
    elif kind in writers.WORKBOOKS:
        cells = spelt(rng, frame, options, pick(rng, ".,")) if rng.random() < 0.3 else frame
        above, beside = [[], ["Trial 7"]][: rng.integers(3)], [None] * rng.integers(3)
        rows = [[cell if cell != "" else None for cell in row] for row in writers.grid(cells)]
        writers.WORKBOOKS[kind](path, above + [beside + row for row in rows])
    else:
        if kind == "por":  # which has ASCII alone
            plain = {"Müller": "M", "Größe": "G", "two\nlines": "two"}
            frame = frame.replace(plain)
            expected["groups"] = expected["groups"] and [plain.get(arm, arm) for arm in expected["groups"]]
        writers.TYPED[kind](path, frame)
    return options, expected


@pytest.mark.parametrize("kind", writers.formats([*TEXTS, *writers.TYPED]))
def test_the_same_rows_or_a_refusal(kind, path, record_property):
    outcomes = Counter()
    for seed in range(TABLES):
        options, expected = written(np.random.default_rng([seed, *kind.encode()]), kind, path)
        try:
            data = sg.read_data(path, **options)
        except ValueError as error:
            assert type(error).__module__.startswith(("survgen", "builtins")) and error.__cause__ is None, seed
            outcomes["refused" if expected["durations"] else "rightly refused"] += 1
            continue
        outcomes["read"] += 1
        assert data.durations.tolist() == pytest.approx(expected["durations"], rel=1e-12), seed
        assert data.event_observed.tolist() == expected["events"], seed
        assert expected["upper"] is None or data.upper_bounds.tolist() == pytest.approx(expected["upper"]), seed
        assert expected["groups"] is None or data.groups.tolist() == expected["groups"], seed
        assert expected["age"] is None or data.covariates["age"].tolist() == pytest.approx(expected["age"]), seed
    record_property("outcomes", dict(outcomes))
    assert outcomes["read"] > (1 if kind in TEXTS else 5) * outcomes["refused"]  # refusing everything is no reader
