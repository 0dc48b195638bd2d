import inspect
import warnings

import pytest
from lifelines import datasets
from lifelines.exceptions import StatisticalWarning

import survgen as sg

FITTERS = [
    getattr(sg, name)
    for name in sg.__all__
    if name.endswith("Fitter") and hasattr(getattr(sg, name), "fit_left_censoring")
]
WAYS_TO_FIT = ["fit", "fit_right_censoring", "fit_left_censoring", "fit_interval_censoring"]
ROSSI = datasets.load_rossi()


@pytest.mark.parametrize("name", ["__init__", *WAYS_TO_FIT])
def test_every_fitter_shows_its_real_arguments(name):
    kinds = {p.kind for fitter in FITTERS for p in inspect.signature(getattr(fitter, name)).parameters.values()}
    assert kinds <= {inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY}


def test_a_wrong_argument_is_blamed_on_the_public_method():
    with pytest.raises(TypeError, match=r"Fitter\.fit\(\) got an unexpected keyword argument 'weights'"):
        sg.FamilyRegressionFitter("Weibull").fit(ROSSI, "week", "arrest", weights="age")


def test_fit_right_censoring_follows_a_subclass():
    class InYears(sg.ExponentialFitter):
        def fit(self, days):
            return super().fit([day / 365 for day in days])

    assert InYears().fit_right_censoring([365, 1095]).lambda_ == pytest.approx(2, rel=1e-4)


def test_a_warning_points_at_the_caller_and_as_an_error_leaves_the_fit():
    t, site = sg.dataset("kevlar")["time"], (ROSSI["arrest"] == 0) & (ROSSI.index % 9 == 0)
    regression = sg.FamilyRegressionFitter("Weibull").fit(ROSSI, "week", "arrest", "age")
    before = regression.params_
    fits = [
        lambda: sg.TLMOGomLogLogisticFitter().fit(t),
        lambda: regression.fit(ROSSI.assign(site=site), "week", "arrest", "site"),
    ]
    for fit in fits:
        with warnings.catch_warnings(), pytest.raises(StatisticalWarning):
            warnings.simplefilter("error", StatisticalWarning)
            fit()
        assert regression.params_ is before
        with pytest.warns(StatisticalWarning) as caught:
            fit()
        assert [warning.filename for warning in caught if warning.category is StatisticalWarning] == [__file__]
