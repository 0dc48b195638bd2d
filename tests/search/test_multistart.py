import numpy as np
import pytest
from lifelines import datasets

import survgen as sg
from survgen.families.catalogue import PUBLISHED
from tests.support.shared import TRUTHS, censored_sample, needs_shared, reference_rows, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
# The lowest -2 log L of 64 Newton runs from random starts, for kevlar, rainfall and aluminium.
BEST_KNOWN = {
    "MO-WEHL-LLoG": (200.8907, 648.9738, 910.3392),
    "MO-WEHL-SHL": (204.9094, 651.1475, 910.4208),
    "MO-WEHL-W": (201.2202, 648.9794, 910.2561),
    "TL-EHL-Gom-BXII": (203.2326, 649.9672, 911.3764),
    "TL-EHL-Gom-W": (204.5524, 662.5923, 919.7213),
    "TLMOGom-LLoG": (202.0520, 649.5548, 910.3291),
    "TLMOGom-P": (202.3340, 649.5536, 910.3300),
    "TLMOGom-W": (204.4832, 649.5567, 910.3645),
}
RARELY_REACHED = {("MO-WEHL-LLoG", "aluminium"), ("TL-EHL-Gom-BXII", "kevlar")}


def deviance(model, data, **options):
    return -2 * sg.FamilyFitter(model, **options).fit(*shared_data(data)).log_likelihood_


@pytest.mark.parametrize("model", BEST_KNOWN)
def test_the_best_known_fits_to_the_bundled_data_are_reached(model):
    for data, best in zip(("kevlar", "rainfall", "aluminium"), BEST_KNOWN[model], strict=True):
        fitter = sg.FamilyFitter(model, search="thorough" if (model, data) in RARELY_REACHED else "default")
        assert -2 * fitter.fit(sg.dataset(data)["time"]).log_likelihood_ < best + 0.05, data


@needs_shared
def test_default_search_reaches_the_best_known_fits():
    rows = [row for row in reference_rows("best_fits") if row.starts_that_reached_it >= 8]
    assert len(rows) == 104
    assert [row[1:3] for row in rows if deviance(row.model, row.data) > row.deviance + 0.05] == []


@needs_shared
def test_thorough_search_reaches_the_rare_ones():
    rows = [row for row in reference_rows("best_fits") if row.kind != "degenerate" and row.starts_that_reached_it < 8]
    assert len(rows) == 14
    assert [row[1:3] for row in rows if deviance(row.model, row.data, search="thorough") > row.deviance + 0.05] == []


@needs_shared
@pytest.mark.parametrize(
    ("model", "data", "printed"),
    [
        ("TLMOGom-W", "bladder", 819.2923),
        ("TLMOGom-W", "bladder_censored", 836.6893),
        ("TLMOGom-W", "conductors", 222.4527),
        ("TL-EHL-Gom-W", "repair_times", 178.7795),
        ("MO-WEHL-LLoG", "kevlar", 200.8908),
        ("MO-WEHL-LLoG", "rainfall", 649.2837),
        ("MO-WEHL-LLoG", "aluminium", 910.48),
    ],
)
def test_at_least_as_good_as_the_papers(model, data, printed):
    assert deviance(model, data) <= printed


@pytest.mark.parametrize("model", [*PUBLISHED, "Gompertz", "GeneralizedGamma"])
def test_the_unit_of_time_changes_nothing(model):
    trial = datasets.load_gbsg2()
    for t, events in ((trial["time"].to_numpy(), trial["cens"]), sg.dataset("rainfall").to_numpy().T):
        base, grid = sg.FamilyFitter(model, free_scale=True).fit(t, events), np.quantile(t, [0.1, 0.5, 0.9])
        for unit in (1e-12, 1 / 365.25, 1e12):
            fit = sg.FamilyFitter(model, free_scale=True).fit(t * unit, events)
            assert fit.log_likelihood_ + events.sum() * np.log(unit) == pytest.approx(base.log_likelihood_, abs=0.02)
            np.testing.assert_allclose(fit.predict(grid * unit), base.predict(grid), atol=1e-3)


def test_row_order_and_weights_change_no_bit():
    rng = np.random.default_rng(0)
    t, events = censored_sample(sg.family("Weibull")(5, 1.3), 80, 0)
    counts = rng.integers(0, 4, 80)
    order = rng.permutation(counts.sum())
    weighted = sg.TLMOGomWeibullFitter(free_scale=True).fit(t, events, weights=counts)
    repeated = sg.TLMOGomWeibullFitter(free_scale=True).fit(
        np.repeat(t, counts)[order], np.repeat(events, counts)[order]
    )
    assert weighted.summary.equals(repeated.summary) and weighted.BIC_ == repeated.BIC_


@pytest.mark.parametrize("weight", [1e-9, 1e9])
def test_the_size_of_the_weights_does_not_move_the_fit(weight):
    t = sg.dataset("kevlar")["time"]
    fit = sg.MOWEHLLogLogisticFitter().fit(t, weights=np.full(len(t), weight))
    assert -2 * fit.log_likelihood_ / weight == pytest.approx(200.8907, abs=1e-3) and fit.status_ == "interior"


@pytest.mark.parametrize("model", TRUTHS)
@pytest.mark.parametrize("n", [3000, 60_000])
def test_large_samples_end_at_the_exact_maximum(model, n):
    t, events = censored_sample(sg.family(model)(*TRUTHS[model]), n, 1)
    fit, likelihood = sg.FamilyFitter(model).fit(t, events), sg.family(model).likelihood(t, events)
    value, gradient, _ = likelihood.derivatives(fit.params_)
    assert value == pytest.approx(fit.log_likelihood_, rel=1e-12) and value > likelihood.value(TRUTHS[model])
    assert fit.status_ == "interior" and gradient @ fit.variance_matrix_.to_numpy() @ gradient < 1e-6


def test_initial_point_is_honoured():
    t, far = sg.dataset("kevlar")["time"], [2.62, 1.05, 1e-6, 0.754]
    local = sg.TLMOGomWeibullFitter(search="local").fit(t, initial_point=far)
    assert local.gamma_ == pytest.approx(1e-8) and -2 * local.log_likelihood_ == pytest.approx(204.4832, abs=1e-3)
    assert sg.TLMOGomWeibullFitter().fit(t, initial_point=far).log_likelihood_ > local.log_likelihood_ + 0.05
    with pytest.raises(ValueError, match="initial_point"):
        sg.WeibullFitter().fit(t, initial_point=[1.0])


def test_data_that_span_forty_orders_of_magnitude():
    t = 10.0 ** np.linspace(-20, 20, 40)
    assert sg.ExponentialFitter().fit(t, entry=t / 2).lambda_ == pytest.approx(t.mean() / 2, rel=1e-4)
    assert sg.GompertzFitter().fit(t).log_likelihood_ >= sg.ExponentialFitter().fit(t).log_likelihood_


def test_seven_skews_find_what_a_thorough_search_of_the_generalised_gamma_does():
    statuses = set()
    for seed, censored_share in enumerate([0.2, 0.8] * 12):
        t = np.random.default_rng(seed).lognormal(size=25)
        data = np.minimum(t, end := np.quantile(t, 1 - censored_share)), t <= end
        own, best = (sg.FamilyFitter("GeneralizedGamma", search=name).fit(*data) for name in ("default", "thorough"))
        assert own.log_likelihood_ > best.log_likelihood_ - 0.01, seed
        statuses.add(best.status_)
    assert {"interior", "boundary"} <= statuses
