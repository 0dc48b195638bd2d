"""Numbers that SAS, Stata or SPSS display as dates, turned into dates."""

import re

import numpy as np
import pandas as pd

_SAS_DATETIME = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(E|B|IS)8601(D[TNXZ]|LX)|NLDATM\w*|\w{3}DFDT"
)
_SAS_DATE = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|(WEEK|WORD)DAT[EX]|MONYY|YYMON|JULIAN|"
    r"NLDATE\w*|\w{3}DF(D[DE]|MY|WDX|WKX)|MINGUO|NENGO|H(EB)?DATE|(YY)?WEEK[UVW]"
)
_DAY = 86_400
# By family of formats: the pattern, the date of 0, and the unit in seconds.
_COUNTS: dict[str, list[tuple[str, str, float]]] = {
    "SAS": [(_SAS_DATETIME, "1960-01-01", 1), (_SAS_DATE, "1960-01-01", _DAY)],
    "SPSS": [("[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", "1582-10-14", 1)],
    "Stata": [("%-?t[cC].*", "1960-01-01", 0.001), ("%-?t?d.*", "1960-01-01", _DAY)],
}
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2, "y": 1}  # in a year
_FARTHEST = 1e12  # seconds; whatever lies beyond is no date, and is refused as one


def _after(origin: np.ndarray | np.datetime64, seconds: pd.Series) -> pd.Series:
    elapsed = (seconds.clip(-_FARTHEST, _FARTHEST) * 1000).round().to_numpy().astype("timedelta64[ms]")
    return pd.Series(origin + elapsed, seconds.index)


def as_dates(values: pd.Series, program: str, display: str) -> pd.Series:
    """Unchanged unless `display` is one of the program's formats for dates. A week or month is its first day."""
    name = display if program == "Stata" else display.upper().rstrip("0123456789.")
    for pattern, origin, unit in _COUNTS[program]:
        if re.fullmatch(pattern, name):
            return _after(np.datetime64(origin, "ms"), values * unit)
    if program != "Stata" or not (period := re.match(r"%-?t([wmqhy])", display)):
        return values
    per_year = _STATA_PERIODS[period[1]]
    years, parts = np.divmod(values.fillna(0).clip(-1e5, 1e5).to_numpy(np.int64), per_year)
    months = 12 * (years - (1970 if period[1] == "y" else 10)) + parts * (12 // per_year)
    days = pd.Series(7.0 * parts * (period[1] == "w"), values.index).mask(values.isna())
    return _after(months.astype("datetime64[M]").astype("datetime64[ms]"), days * _DAY)
