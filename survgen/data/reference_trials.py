"""Trials with long follow-up, from which the forecast is learnt."""

from collections.abc import Sequence
from typing import NamedTuple

from survgen.data.observations import Observations

SETTINGS = ("metastatic OS", "metastatic PFS", "early OS", "early DFS")


class ReferenceCurve(NamedTuple):
    """One endpoint of one trial, with two arms. Times are in months."""

    name: str
    publication: str
    setting: str
    arms: Sequence[Observations]


def setting_of(is_metastatic: bool, is_overall_survival: bool) -> str:
    return SETTINGS[2 * (not is_metastatic) + (not is_overall_survival)]
