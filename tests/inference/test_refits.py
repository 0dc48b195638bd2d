"""A bootstrap's short cuts give what a full fit to each resample does."""

import numpy as np
import pandas as pd
import pytest

import survgen as sg
from survgen.inference import repeat, warm
from survgen.inference.fitting import Point
from tests.support.shared import censored_sample

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
T, EVENTS = censored_sample(sg.family("LogNormal")(1, 0.8), 150, 0)
T, EVENTS = np.sort(T), EVENTS[np.argsort(T)]


def drawn(number):
    return repeat.stream(3, number).integers(len(T), size=len(T))


@pytest.mark.parametrize("model", ["Exponential", "Gamma", "Gompertz", "LogLogistic", "RP-odds-2"])
@pytest.mark.parametrize("resolution", [None, 0.01])
def test_reweighted_fits_are_those_of_the_resamples(model, resolution):
    fitter = sg.FamilyFitter(model).fit(T, EVENTS, resolution=resolution)
    found = fitter.bootstrap(6, random_state=3).replicates
    for number, row in found.iterrows():
        own = sg.FamilyFitter(fitter.distribution_.family).fit(
            T[drawn(number)], EVENTS[drawn(number)], resolution=resolution
        )
        assert row.iloc[:-1].tolist() == pytest.approx([*own.params_, own.distribution_.median()], rel=1e-4, abs=1e-6)
        assert row["status"] == own.status_


@pytest.mark.parametrize("model", ["TLMOGom-W", "GeneralizedGamma"])
def test_warm_fits_are_as_good_as_full_ones_on_any_number_of_threads(model, monkeypatch):
    fitter = sg.FamilyFitter(model, free_scale=True).fit(T, EVENTS)
    found, family = fitter.bootstrap(60, random_state=3).replicates, fitter.distribution_.family
    gaps = []
    for number in range(warm.PILOTS, 60):
        data = T[drawn(number)], EVENTS[drawn(number)]
        own = family.likelihood(*data).value(found.iloc[number, :-2].to_numpy(float))
        gaps.append(sg.FamilyFitter(family).fit(*data).log_likelihood_ - own)
    assert max(gaps) < 0.05
    monkeypatch.setattr(repeat, "thread_limit", lambda: 3)
    pd.testing.assert_frame_equal(fitter.bootstrap(45, random_state=3).replicates, found[:45], check_exact=True)


@pytest.mark.parametrize(("short", "hints"), [((), 1), ((4,), 2), ((4, 9), 0)])
def test_a_warm_search_is_dropped_if_it_falls_short_twice(short, hints, monkeypatch):
    fitter = sg.WeibullFitter().fit(T, EVENTS)
    pilots = [fitter._data.take(drawn(k)) for k in range(12)]

    def point(self, rows):
        return Point(np.zeros(2), "interior", -1.0 * bool(self.hints and any(rows is pilots[k] for k in short)))

    monkeypatch.setattr(warm.Refitter, "point", point)
    assert len(warm.warmed(fitter._estimate, pilots)[0].hints) == hints


def test_a_reweighted_regression_keeps_its_offset():
    frame = pd.DataFrame({"time": T, "event": EVENTS, "x": np.sin(np.arange(150)), "z": np.cos(np.arange(150)) / 4})
    fitter = sg.FamilyRegressionFitter("Weibull").fit(frame, "time", "event", "x + offset(z)")
    found = fitter.bootstrap(2, random_state=3).replicates.iloc[1, :-1].tolist()
    assert found == pytest.approx(
        fitter.fit(frame.iloc[drawn(1)], "time", "event", "x + offset(z)").params_.tolist(), abs=1e-5
    )


def test_an_extrapolations_joint_fits_leave_the_comparisons_table_alone():
    comparison = sg.compare(T, EVENTS, groups=np.arange(150) % 2, time_unit="years", method="penalized")
    assert len(sg.extrapolate(comparison, 20, joint=True).weights) > len(comparison.table) / 2
    assert len(comparison.treatment_effects()) == len(comparison.table) / 2
