import io

import matplotlib
import numpy as np
import pytest
from lifelines import datasets
from matplotlib.figure import Figure
from scipy import stats

import survgen as sg
from survgen import plotting

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
OF_FITS = [
    getattr(plotting, f"{name}_plot")
    for name in ["survival", "hazard", "cumulative_hazard", "density", "cdf", "pp", "qq", "ttt", "residual"]
]
TRIAL = datasets.load_gbsg2()
T, E = TRIAL["time"], TRIAL["cens"]
HOSTILE = "_$\\bad{ <b>$"


def drawn(plot, *arguments, **options):
    before, ax = dict(matplotlib.rcParams), Figure().add_subplot()
    assert plot(*arguments, ax=ax, **options) is ax and ax.get_xlabel() and ax.get_ylabel()
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert dict(matplotlib.rcParams) == before
    return ax


@pytest.fixture(scope="module")
def fits():
    def fitter():
        return sg.TLMOGomWeibullFitter(label=HOSTILE, free_scale=True)

    return {
        "right": fitter().fit(T, E, entry=T / 4 * (T % 2), weights=1 + T % 3),
        "left": fitter().fit_left_censoring(T.clip(300), T > 300),
        "interval": fitter().fit_interval_censoring(T // 200 * 200, np.where(E, T // 200 * 200 + 200, np.inf)),
    }


@pytest.mark.parametrize("censoring", ["right", "left", "interval"])
@pytest.mark.parametrize("plot", OF_FITS)
def test_any_model_and_any_censoring(plot, censoring, fits):
    ax = drawn(plot, fits[censoring])
    assert any("bad{ <b>" in text.get_text() for text in ax.get_legend().get_texts())


@pytest.mark.parametrize("plot", [plotting.qq_plot, plotting.pp_plot, plotting.residual_plot])
def test_a_perfect_sample_lies_on_the_diagonal(plot):
    fit = sg.WeibullFitter(fixed={"lambda_": 3, "rho_": 2}).fit(
        stats.weibull_min(2, scale=3).ppf((np.arange(50) + 0.5) / 50)
    )
    np.testing.assert_allclose(*drawn(plot, fit).lines[0].get_data())


def test_survival_shows_the_fit_the_data_and_the_numbers_at_risk():
    comparison = sg.compare(T, E, ["Weibull"], groups=TRIAL["horTh"], time_unit="days")
    ax = drawn(plotting.survival_plot, comparison.fitters, until=4000)
    t, survival = ax.lines[-1].get_data()
    np.testing.assert_allclose(survival, comparison.fitters["yes", "Weibull"].predict(t))
    assert {"440", "246", str((T[TRIAL["horTh"] == "no"] >= 1000).sum())} <= {text.get_text() for text in ax.texts}
    assert ax.get_xlabel() == "Time (days)" and len(ax.lines) == 4
    assert drawn(plotting.hazard_ratio_plot, comparison).get_yscale() == "log"


def test_the_exponentials_time_on_test_is_the_diagonal():
    np.testing.assert_allclose(
        *drawn(plotting.ttt_plot, sg.ExponentialFitter().fit(T, E)).lines[1].get_data(), atol=1e-4
    )


def test_a_loaded_model_and_a_regression(tmp_path, fits):
    fits["right"].save(tmp_path / "model.json")
    assert len(drawn(plotting.survival_plot, sg.load(tmp_path / "model.json")).lines) == 1
    regression = sg.FamilyRegressionFitter("LogNormal").fit(TRIAL, "time", "cens", "age + pnodes")
    t, survival = drawn(plotting.survival_plot, regression).lines[1].get_data()
    np.testing.assert_allclose(survival, regression.predict_survival_function(TRIAL, t).mean(axis=1))
    drawn(plotting.residual_plot, regression)


def test_profiles_galleries_surfaces_and_studies():
    assert drawn(plotting.profile_plot, sg.WeibullFitter().fit(T, E), "rho_").lines[
        0
    ].get_ydata().max() == pytest.approx(0, abs=1e-6)
    assert len(drawn(plotting.shape_plot, "TLMOGom-W").lines) >= 3
    grid = {"lambda_": [1, 2], "rho_": np.linspace(1, 3, 5)}
    assert drawn(plotting.moment_plot, "Weibull", grid, "skewness").collections[0].zmax == pytest.approx(2)
    assert plotting.moment_plot("Weibull", grid, ax=Figure().add_subplot(projection="3d")).get_zlabel()
    study = sg.simulation_study(sg.family("Weibull")(1, 2), [20, 80], ["mle", "ls"], 20, 0)
    assert (
        drawn(plotting.rmse_plot, study, "rho_").lines[1].get_ydata().tolist() == study.table["rmse"][[3, 7]].tolist()
    )
