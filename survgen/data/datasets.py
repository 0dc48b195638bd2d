"""The three data sets that ship with survgen. bundled/SOURCES.md gives their credit."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd

from survgen.data.checks import one_of

BUNDLED = ("kevlar", "rainfall", "aluminium")


def dataset(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : {"kevlar", "rainfall", "aluminium"}
        Kevlar strand lives (Barlow, Toland and Freeman 1984), yearly maximum rainfall (Chen et al. 2010),
        or fatigue lives of aluminium coupons (Birnbaum and Saunders 1969).

    Returns
    -------
    DataFrame
        With the columns time and event.

    Examples
    --------
    >>> import survgen as sg
    >>> sg.dataset("kevlar").shape
    (101, 2)
    """
    with (files("survgen.data") / "bundled" / f"{one_of('name', name, BUNDLED)}.csv").open() as file:
        return pd.read_csv(file)
