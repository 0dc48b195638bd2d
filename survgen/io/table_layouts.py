"""One sheet of a life table as a row for each figure, whichever way its publisher has laid it out."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from survgen._kernels import Array
from survgen.data.mortality import sex_label, sex_of_word
from survgen.io import cells, missing, numbers
from survgen.io import table_headings as words
from survgen.io.sheets import Refusal, Sheet, refuse
from survgen.io.table_headings import Measure, heading

LAYOUTS = (
    "A life table needs the columns age, and rate or qx; with sex and year if it has them. The files of the Human "
    "Mortality Database, the WHO, and the statistical offices of the UK and the US are read as published."
)


class _Figures(NamedTuple):
    """The cells of one column that hold one measure."""

    position: int
    measure: Measure
    name: str
    rows: pd.Index


def _positions(sheet: Sheet, pattern: re.Pattern[str]) -> list[int]:
    """Those with the same heading as the one whose name comes first in the pattern. A title may stand a row higher."""
    for row in (sheet.header, *sheet.above[-1:]):
        if names := [own for own in map(heading, row[: len(sheet.header)]) if pattern.fullmatch(own)]:
            best = min(names, key=lambda own: pattern.pattern.find(own[:3]))
            return [k for k, own in enumerate(row[: len(sheet.header)]) if heading(own) == best]
    return []


def _column(sheet: Sheet, position: int) -> pd.Series:
    return sheet.cells[position].rename(sheet.header[position].strip() or f"column {position + 1}")


def _nearest(positions: Sequence[int], column: int) -> int:
    """The last at or before `column`, as tables that stand side by side have it; or else the first."""
    return max((k for k in positions if k <= column), default=positions[0])


def _spans_or_nan(column: pd.Series) -> tuple[Array, Array]:
    codes, distinct = pd.factorize(cells.codes(column))
    first, last = np.reshape([words.span_of(text) for text in distinct], (-1, 2)).T
    return first[codes], last[codes]


def _spans(column: pd.Series) -> tuple[Array, Array]:
    first, last = _spans_or_nan(column)
    remedy = "Mend or delete those rows. A spreadsheet may have turned a range such as 5-9 into a date."
    refuse(column, np.isnan(first) | (last < first), "is not a whole number or a range of them", remedy)
    return first, last


def _age_columns(sheet: Sheet) -> list[int]:
    """By their heading; or the first column, if it has none and holds ranges."""
    if found := _positions(sheet, words.AGE):
        return found
    is_unnamed = len(sheet.cells) and re.fullmatch(r"|unnamed: 0|age\b.*", heading(sheet.header[0]))
    return [0] if is_unnamed and np.mean(~np.isnan(_spans_or_nan(sheet.cells[0])[1])) > 0.5 else []


def _above(sheet: Sheet, column: int, is_wanted: re.Pattern[str] | None) -> str | None:
    """The nearest period over the column; or without a pattern, the nearest text that names a sex."""
    for row in reversed(sheet.above):
        matches = (is_wanted.fullmatch(heading(cell)) if is_wanted else words.sex_in(cell) for cell in row)
        if found := [k for k, match in enumerate(matches) if match]:
            return row[_nearest(found, column)]
    return None


def _sex_columns(sheet: Sheet) -> list[int]:
    return [k for k, name in enumerate(sheet.header) if sex_of_word(heading(name))]


def _by_indicator(sheet: Sheet, indicator: int) -> Iterator[_Figures]:
    """The WHO's way: one column says what each row holds."""
    names = cells.each(sheet.cells[indicator], str, "")
    for name in names.unique():
        if measure := words.measure_of(name):
            for k in _positions(sheet, words.VALUE) or _sex_columns(sheet):
                own = measure._replace(sex=sex_of_word(heading(sheet.header[k])))
                yield _Figures(k, own, name.partition(" - ")[0], names.index[names == name])


def _figures(sheet: Sheet, title: str) -> list[_Figures]:
    found = [own for k in _positions(sheet, words.INDICATOR)[:1] for own in _by_indicator(sheet, k)]
    headed = ((k, words.measure_of(name), name.strip()) for k, name in enumerate(sheet.header))
    found = found or [_Figures(k, measure, name, sheet.cells.index) for k, measure, name in headed if measure]
    if not found and (by_sex := _sex_columns(sheet)):
        if "rate" not in title.lower():
            sheet.caution(f"The columns of each sex were read as yearly rates. {LAYOUTS}")
        rates = ((k, Measure("rate", 0, sex_of_word(heading(sheet.header[k])))) for k in by_sex)
        found = [_Figures(k, measure, sheet.header[k], sheet.cells.index) for k, measure in rates]
    best = {own.measure.kind: own.measure.rank for own in sorted(found, key=lambda own: -own.measure.rank)}
    return [own for own in found if own.measure.rank == best[own.measure.kind]]


def _values(sheet: Sheet, column: pd.Series, figures: _Figures) -> Array:
    is_given = ~(missing.is_empty(column) | cells.codes(column).isin([".", "..", "na", "nan"]).to_numpy())
    values, kind, name = np.full(len(column), np.nan), figures.measure.kind, heading(figures.name)
    if kind in ("survivors", "expectancy"):  # they may serve only as a check, so they stop no reading
        text = column[is_given].map(lambda cell: re.sub(r"^(\d{1,3})[,.](\d{3})$", r"\1\2", str(cell).strip()))
        is_grouped = kind == "survivors" and "100000" in set(text[column[is_given].astype(str).str.len() > 6])
        values[is_given] = numbers.where_possible(sheet, text if is_grouped else column[is_given])
        return values
    values[is_given] = numbers.read(sheet, column[is_given]) if is_given.any() else []
    refuse(column, (values < 0) | (values == np.inf), "is negative or infinite", "Mend those cells.")
    if kind == "probability":
        refuse(column, values > 1, "is above 1", "Give probabilities, not deaths in 1,000 or in 100,000.")
        is_unsaid = re.search(r"\bprob(ability)?\b(?! of)", name) and "death" not in name
        if re.search(r"\bn?px\b", name) or (is_unsaid and np.median(np.nan_to_num(values)) > 0.5):
            sheet.note(f"{figures.name} was read as the probability of surviving.")
            values = np.subtract(1, values)
    return values


def _sexes(sheet: Sheet, position: int, rows: pd.Index) -> dict[str, object]:
    labels = _column(sheet, position)[rows]
    refuse(labels, missing.is_empty(labels), "is empty", "Give every row its sex.")
    codes = cells.codes(labels)
    named = codes.replace(cells.labels_by_code(sheet, str(labels.name))).map(sex_label)
    return {"sex": named.to_numpy(str), "sex_code": codes.to_numpy(str)}


def long_rows(sheet: Sheet, sheet_name: str, file_name: str) -> pd.DataFrame:
    """With the columns that `rate_grids.gridded` takes. A sex or a year that the table does not state is missing."""
    title = " ".join(cell for row in sheet.above for cell in row)
    ages, (sexes, years, widths) = (
        _age_columns(sheet),
        (_positions(sheet, own) for own in (words.SEX, words.YEAR, words.WIDTH)),
    )
    if (years and words.is_by_birth(title, file_name)) or (not years and _positions(sheet, words.BIRTH)):
        raise Refusal(
            "This is a cohort table, whose years are years of birth. Give a period table, which has the rates of each "
            "calendar year, such as the Human Mortality Database's fltper_1x1.txt."
        )
    if ages:  # notes below a table have text in one column alone
        is_blank = np.array([missing.is_empty(sheet.cells[k]) for k in sheet.cells.columns])
        is_tag = cells.codes(sheet.cells[ages[0]]).str.match(r"#(?:age|group)").to_numpy(bool)
        has_age = ~np.isnan(_spans_or_nan(sheet.cells[ages[0]])[0])
        sheet.cells = sheet.cells[has_age | (((~is_blank).sum(axis=0) > 1) & ~is_tag)]
        if not len(sheet.cells):
            raise Refusal("The life table has a header but no rows.")
    found, parts = _figures(sheet, title), []
    if not ages or all(own.measure.kind == "expectancy" for own in found):
        raise Refusal(f"The header is: {', '.join(filter(None, map(str.strip, sheet.header)))}. {LAYOUTS}")
    for figures in found:
        position, measure, name, rows = figures
        age, last_age = _spans(_column(sheet, _nearest(ages, position))[rows])
        values = _values(sheet, _column(sheet, position)[rows], figures)
        part = pd.DataFrame({"age": age, "last_age": last_age, "value": values, "kind": measure.kind, "name": name})
        if widths:
            part["width"] = numbers.where_possible(sheet, _column(sheet, _nearest(widths, position))[rows])
        if measure.sex is None and sexes:
            part = part.assign(**_sexes(sheet, _nearest(sexes, position), rows))
        else:
            stated = words.sex_in(_above(sheet, position, None) or "") or words.sex_of_file(file_name)
            part["sex"] = measure.sex or stated or ("both" if words.says_both_sexes(title) else None)
        if years:
            part["year"], part["last_year"] = _spans(_column(sheet, _nearest(years, position))[rows])
        else:
            part["year"] = words.middle_year(_above(sheet, position, words.PERIOD) or sheet_name)
        parts.append(part.assign(row=rows, title_year=words.middle_year(title)))
    return pd.concat(parts)
