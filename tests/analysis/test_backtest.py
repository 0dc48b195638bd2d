import numpy as np
import pytest
from lifelines import KaplanMeierFitter

import survgen as sg
from tests.support.populations import aging_trial

TRIAL, COHORT = aging_trial(400, 4)
T, E, MODELS = TRIAL["time"].to_numpy(), TRIAL["event"].to_numpy(), ["Weibull", "LogNormal"]


@pytest.mark.parametrize("background", [None, COHORT])
def test_a_cut_is_the_extrapolation_of_what_was_known_then(background):
    table, end = sg.backtest(T, E, MODELS, background=background), np.sort(T)[-20]
    assert table.index.unique("cut").tolist() == pytest.approx([end / 4, end / 2, 3 * end / 4])
    assert table["observed"].to_numpy() == pytest.approx(KaplanMeierFitter().fit(T, E).predict(end))
    short = sg.compare(T.clip(max=end / 2), E * (end / 2 >= T), MODELS, time_unit="years", background=background)
    expected = sg.extrapolate(short, end).survival(end).droplevel("time")
    own = table.loc[end / 2]
    assert own[expected.columns].to_numpy() == pytest.approx(expected.to_numpy())
    assert own["error"].equals(own["estimate"] - own["observed"]) and own["weight"].sum() == pytest.approx(1)


def test_groups_entry_and_given_cuts():
    table = sg.backtest(T, E, MODELS, groups=TRIAL["arm"], entry=T * 0.1 * (np.arange(400) % 3 == 0), cuts=[3])
    assert table.index.tolist()[::4] == [("control", 3, "Average"), ("treated", 3, "Average")]
    assert table["events"].iloc[::4].tolist() == [(E * (T <= 3))[k::2].sum() for k in (0, 1)]
    assert table["covered"].equals(table["observed"].between(table["lower"], table["upper"]))


def test_what_cannot_be_tested_is_refused():
    with pytest.raises(ValueError, match="Fewer than 10 events"):
        sg.backtest(T[:14], E[:14], MODELS)
    with pytest.raises(ValueError, match="out of range"):
        sg.backtest(T, E, MODELS, cuts=[50])
