"""Turns the columns of progression-free and overall survival into stays in states."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from survgen._kernels import Mask
from survgen.data import checks, frames

FREE, PROGRESSED, DEAD = "progression-free", "progressed", "dead"
_COLUMNS = ["id", "from", "to", "start", "stop"]


def _noted(is_so: Mask, what: str) -> list[str]:
    count, rows = np.count_nonzero(is_so), ", ".join(map(str, np.flatnonzero(is_so)[: checks.ROWS_SHOWN]))
    shown = f"row{'s' * bool(count > 1)} {rows}{', ...' * bool(count > checks.ROWS_SHOWN)}"
    return [f"For {count} subject{'s' * bool(count > 1)} ({shown}), {what}."] * bool(count)


def illness_death(df: pd.DataFrame, pfs: str, pfs_event: str, os: str, os_event: str) -> pd.DataFrame:
    """Turn each patient's progression-free and overall survival into stays, for `MultiStateFitter`.

    Parameters
    ----------
    df : DataFrame
        A row for each patient. A column "id" names them, or else the index does.
    pfs, pfs_event : str
        The columns of the time to progression or death, and of 1 where that was seen.
    os, os_event : str
        The same for death.

    Returns
    -------
    DataFrame
        id, from, to, start and stop, and then the other columns. The states are "progression-free", "progressed" and
        "dead", and a stay that is censored goes to "censored". ``attrs["notes"]`` says what was done with each untidy
        kind of row, and so does one warning.

    Examples
    --------
    >>> import pandas as pd
    >>> import survgen as sg
    >>> trial = pd.DataFrame({"pfs": [4, 9], "progressed": [1, 0], "os": [7, 9], "died": [1, 0]})
    >>> sg.illness_death(trial, "pfs", "progressed", "os", "died")
       id              from          to  start  stop
    0   0  progression-free  progressed    0.0   4.0
    1   0        progressed        dead    4.0   7.0
    2   1  progression-free    censored    0.0   9.0
    """
    df = frames.as_frame(df)
    (first, is_days), (last, last_is_days) = (checks.times(name, frames.column(df, name)) for name in (pfs, os))
    ends, dies = (checks.events(name, frames.column(df, name), len(df)) for name in (pfs_event, os_event))
    if is_days != last_is_days:
        raise ValueError(f"{pfs} and {os} must both be timedeltas, or both be numbers.")
    for name, t in ((pfs, first), (os, last)):
        checks.refuse_rows(name, ~((t >= 0) & (t < np.inf)), t, "is negative or infinite", "Count time from the start.")
    remedy = "Nobody progresses after death or the last contact. Mend those rows, and check that both have one unit."
    checks.refuse_rows(pfs, first > last, first, f"is later than {os}", remedy)
    checks.refuse_rows(os, dies & (last == 0), last, "has a death at time 0", "Use a small positive time.")
    if taken := [name for name in _COLUMNS[1:] if name in df.columns and name not in (pfs, pfs_event, os, os_event)]:
        raise ValueError(f"The stays need the name {taken[0]!r} for a column of their own. Rename yours.")
    ids = df["id"] if "id" in df.columns else df.index.to_series() if df.index.is_unique else pd.Series(range(len(df)))
    checks.refuse_rows(
        "id", ids.duplicated().to_numpy(), ids.to_numpy(), "is repeated", "Give one row for each patient."
    )
    is_direct, lost = dies & (first == last), ~ends & (first < last)
    progresses = ends & ~is_direct
    notes = [
        *_noted(lost & dies, "PFS is censored before a death. They are censored there, and the death is not used"),
        *_noted(lost & ~dies, "PFS is censored before the last contact. They are censored there"),
        *_noted(is_direct & ~ends, "PFS is censored on the day of death. They die without progression"),
        *_noted(progresses & (first == last), "progression is on the last day alive. They have no stay after it"),
        *_noted(progresses & (first == 0), "progression is at time 0. They start as progressed"),
        *_noted(~ends & (first == 0), "PFS is censored at time 0. They are left out"),
    ]
    onward = np.select([progresses, is_direct], [PROGRESSED, DEAD], "censored")
    before = pd.DataFrame({"from": FREE, "to": onward, "start": 0.0, "stop": first})
    after = pd.DataFrame({"from": PROGRESSED, "to": np.where(dies, DEAD, "censored"), "start": first, "stop": last})
    stays = pd.concat([before[first > 0], after[progresses & (first < last)]]).sort_index(kind="stable")
    if is_days:
        stays[["start", "stop"]] = stays[["start", "stop"]].apply(pd.to_timedelta, unit="D")
    others = df.drop(columns=list({pfs, pfs_event, os, os_event, "id"}), errors="ignore").iloc[stays.index]
    stays.insert(0, "id", ids.to_numpy()[stays.index])
    stays = pd.concat([stays, others.set_axis(stays.index)], axis=1).reset_index(drop=True)
    if notes:
        warnings.warn(" ".join(notes), StatisticalWarning, stacklevel=2)
    stays.attrs["notes"] = tuple(notes)
    return stays
