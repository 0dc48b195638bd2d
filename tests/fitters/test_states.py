"""Several outcomes: the solvers against closed forms and quadrature, and all that stands on them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from lifelines import KaplanMeierFitter
from lifelines.exceptions import StatisticalWarning
from matplotlib.figure import Figure
from scipy import integrate, linalg

import survgen as sg
from survgen.cli import main
from tests.support.outcomes import stays, trial
from tests.support.shared import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
STAYS = stays(0)
FREE, ILL = "progression-free", "progressed"
WAYS = (FREE, ILL), (FREE, "dead"), (ILL, "dead")
CAUSES = STAYS[STAYS["from"] == FREE]


def held(scale, shape):
    return sg.family("Weibull").fix(lambda_=scale, rho_=shape)


@pytest.mark.parametrize(
    ("clock", "shares", "years", "discounted"),
    [
        ("forward", [0.116253, 0.328918], [2.641826, 2.906398], [2.470419, 2.326378]),
        ("reset", [0.116253, 0.231246], [2.641826, 1.947128], [2.470419, 1.595883]),
    ],
)
def test_known_hazards_with_a_background(clock, shares, years, discounted):
    """The table's yearly steps stand for a hazard of 0.01 exp(0.1 t), so it is given in months of age."""
    ages, families = np.arange(200), dict(zip(WAYS, (held(5 / 0.3, 1.5), held(100, 1), held(10, 0.7)), strict=True))
    table = sg.life_table(pd.DataFrame({"age": ages, "rate": 0.1 * np.diff(np.exp(0.02 * np.arange(201)))}))
    scaled = STAYS.assign(start=5 * STAYS["start"], stop=5 * STAYS["stop"])
    model = sg.MultiStateFitter(families, clock=clock).fit(scaled, background=table.cohort(0, time_unit="years"))
    np.testing.assert_allclose(model.occupancy([25])["estimate"][:2], shares, atol=5e-6)
    for rate, expected in ((0.0, years), (1.035**0.2 - 1, discounted)):
        np.testing.assert_allclose(model.time_in_state(200, discount=rate)["estimate"][:2] / 5, expected, atol=1e-4)


def with_recovery(seed, n=150):
    rng, rows = np.random.default_rng(seed), []
    for subject in range(n):
        state, t = "well", 0.0
        while state in ("well", "ill"):
            times = t + rng.exponential([1.0, 6.0])
            target = (
                "censored" if times.min() > 5 else "dead" if times.argmin() else {"well": "ill", "ill": "well"}[state]
            )
            rows.append((subject, state, target, t, t := min(times.min(), 5)))
            state = target
    return pd.DataFrame(rows, columns=["id", "from", "to", "start", "stop"])


def test_a_graph_with_a_cycle_is_the_matrix_exponential():
    model, names = sg.MultiStateFitter("Exponential").fit(data := with_recovery(0)), ["well", "ill", "dead"]
    generator = np.zeros((3, 3))
    for (source, target), fitter in model.fitters_.items():
        generator[names.index(source), names.index(target)] = fitter.hazard_at_times(1).item()
    generator -= np.diag(generator.sum(axis=1))
    for start, t in (("well", 1.5), ("ill", 4), ("ill", 60)):
        expected = linalg.expm(generator * (t - 1))[names.index(start)]
        np.testing.assert_allclose(model.occupancy([t], start=start, given=1)["estimate"], expected, atol=2e-6)
    np.testing.assert_allclose(model.observed([3])["estimate"], model.occupancy([3])["estimate"], atol=0.08)
    with pytest.raises(ValueError, match="clock='forward'"):
        sg.MultiStateFitter("Weibull", clock="reset").fit(data)


@pytest.mark.parametrize("clock", ["forward", "reset"])
@pytest.mark.parametrize(
    "family", ["Gompertz", "GeneralizedGamma", "TLMOGom-W", sg.baselines.piecewise_exponential([1, 3])], ids=str
)
def test_against_quadrature(family, clock):
    model = sg.MultiStateFitter(family, clock=clock).fit(STAYS)
    ill, dead, later = (model.fitters_[way].distribution_ for way in WAYS)

    def falling_ill(u, t):
        staying = later.logsf(t - u) if clock == "reset" else later.logsf(t) - later.logsf(u)
        return ill.pdf(u) * dead.sf(u) * np.exp(staying)

    for t in (0.3, 4, 25):
        points = [own for own in (1, 3, t - 1, t - 3) if 0 < own < t]
        expected = [ill.sf(t) * dead.sf(t), integrate.quad(falling_ill, 0, t, (t,), points=points, limit=200)[0]]
        found = model.occupancy([t, 30]).xs(t, level="time")
        np.testing.assert_allclose(found["estimate"][:2], expected, atol=1e-5)
        assert found["estimate"].sum() == pytest.approx(1, abs=1e-9)
        assert ((found["lower"] <= found["estimate"]) & (found["upper"] < found["estimate"] + 0.35)).all()


@pytest.mark.parametrize("family", ["Weibull", "TLMOGom-W"])
def test_one_cause_is_the_fitters_own_curve(family):
    rows = CAUSES.assign(event=1 * (CAUSES["to"] != "censored"))
    risks = sg.CompetingRisksFitter(family).fit(rows, "stop", "event", "arm + age")
    fit = sg.FamilyRegressionFitter(family).fit(rows, "stop", "event", "arm + age")
    found, expected = risks.cumulative_incidence([2, 5], rows[:1]), fit.predict_survival_interval(rows[:1], [2, 5])
    np.testing.assert_allclose(1 - found[["estimate", "upper", "lower"]], expected.drop(columns="se"), atol=2e-5)
    lost, kept = risks.time_lost(5, contrast="arm"), fit.standardized_restricted_mean(rows, 5, "arm")
    np.testing.assert_allclose([5, 5, 0] - lost["estimate"], kept["estimate"], atol=1e-5)
    np.testing.assert_allclose(lost["se"], kept["se"], rtol=0.02)
    curve = KaplanMeierFitter().fit(rows["stop"], rows["event"])
    seen = 1 - risks.observed([2]).iloc[0][["estimate", "upper", "lower"]]
    np.testing.assert_allclose(seen, [curve.predict(2), *curve.confidence_interval_.loc[:2].iloc[-1]])


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_the_standard_error_is_that_of_moved_parameters(clock):
    model, variance = sg.MultiStateFitter("Weibull", clock=clock).fit(STAYS), 0
    values = {way: fitter.params_.to_numpy() for way, fitter in model.fitters_.items()}

    def years(**moved):
        families = {way: held(*(own + moved.get(str(way), 0))) for way, own in values.items()}
        return sg.MultiStateFitter(families, clock=clock).fit(STAYS).time_in_state(15)["estimate"].to_numpy()

    for way, fitter in model.fitters_.items():
        for step in np.linalg.cholesky(fitter.variance_matrix_).T / 50:
            variance += ((years(**{str(way): step}) - years(**{str(way): -step})) * 25) ** 2
    np.testing.assert_allclose(model.time_in_state(15)["se"], np.sqrt(variance), rtol=1e-3)


def test_each_subject_and_their_mean():
    model, few = sg.MultiStateFitter("Weibull", clock="reset").fit(STAYS, {WAYS[0]: "arm + age"}), trial(0)[:5]
    each = model.occupancy([2, 6], few, each=True)
    assert each.index.names == ["subject", "state", "time"]
    pd.testing.assert_frame_equal(each.loc[3], model.occupancy([2, 6], few[3:4]), atol=1e-5)
    everyone = model.occupancy([6], each=True)["estimate"].groupby("state", sort=False).mean()
    for subjects in (None, STAYS):
        np.testing.assert_allclose(model.occupancy([6], subjects)["estimate"], everyone, atol=1e-6)


def test_the_reset_clock_from_a_later_time():
    model = sg.MultiStateFitter("Weibull", clock="reset").fit(STAYS)
    ill, dead, later = (model.fitters_[way].distribution_ for way in WAYS)
    assert model.occupancy([5], start=ILL, given=2).loc[ILL, "estimate"].item() == pytest.approx(later.sf(3), abs=1e-6)
    expected = ill.sf(5) * dead.sf(5) / ill.sf(2) / dead.sf(2)
    assert model.occupancy([5], given=2).loc[FREE, "estimate"].item() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_split_stays_and_whole_weights_change_nothing(clock):
    def results(data, **options):
        model = sg.MultiStateFitter("RP-hazard-1", clock=clock, effect="ph").fit(data, "arm", **options)
        return [
            model.AIC_,
            model.fitters_[WAYS[2]].BIC_,
            *model.occupancy([4]).to_numpy().ravel(),
            *model.observed([4]).to_numpy().ravel(),
        ]

    middle = (STAYS["start"] + STAYS["stop"]) / 2
    split = pd.concat([STAYS.assign(stop=middle, to="censored"), STAYS.assign(start=middle)]).sample(
        frac=1, random_state=0
    )
    np.testing.assert_allclose(results(split), results(STAYS), atol=1e-6)
    twice = pd.concat([STAYS, STAYS[STAYS["id"] < 100].assign(id=lambda own: own["id"] + 1000)])
    np.testing.assert_allclose(
        results(STAYS.assign(w=1 + (STAYS["id"] < 100)), weights_col="w"), results(twice), atol=1e-6
    )


def test_a_life_table_goes_by_age_under_the_reset_clock():
    table, later = sg.life_table("US"), STAYS[STAYS["from"] == ILL]
    model = sg.MultiStateFitter("Weibull", clock="reset").fit(
        STAYS, background=table.cohort(STAYS["age"], "f", 1990, "years")
    )
    aged = table.cohort(later["age"] + later["start"], "f", 1990 + later["start"], "years")
    alone = sg.WeibullFitter().fit(later["stop"] - later["start"], later["to"] == "dead", background=aged)
    assert model.fitters_[WAYS[2]].log_likelihood_ == pytest.approx(alone.log_likelihood_)
    assert model.fitters_[WAYS[0]]._fit.data.background is None
    assert model.occupancy(["20y"])["estimate"].sum() == pytest.approx(1, abs=1e-9)


def test_each_transition_takes_its_best_family():
    table = sg.MultiStateFitter(["Exponential", "Weibull"], clock="reset").fit(stays(1, 2000)).transitions_
    assert table.query("is_chosen").index.get_level_values("model").tolist() == ["Weibull", "Exponential", "Weibull"]


def test_saving_drawing_and_printing(tmp_path, capsys):
    cohort = sg.life_table("US").cohort(60, "f", 1990, "years")
    model = sg.MultiStateFitter("Weibull", clock="reset").fit(STAYS, {WAYS[0]: "arm"}, background=cohort)
    risks = sg.CompetingRisksFitter("LogNormal").fit(CAUSES, "stop", "to")
    for own, ask in (
        (model, lambda m: m.time_in_state(20, STAYS, "arm")),
        (risks, lambda m: m.cumulative_incidence([3])),
    ):
        own.save(tmp_path / "model.json")
        for other in (sg.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(own))):
            pd.testing.assert_frame_equal(ask(other), ask(own), rtol=1e-4)
            pd.testing.assert_frame_equal(other.summary, own.summary)
    draws = model.draws(2000, random_state=0)
    np.testing.assert_allclose(draws.std(), model.summary["se(coef)"], rtol=0.1)
    model.print_summary()
    assert "clock = reset" in capsys.readouterr().out


def test_a_saved_model_of_version_3_still_opens():
    loaded = sg.load(ROOT / "tests" / "fixtures" / "version_3_states.json")
    fresh = sg.MultiStateFitter("Weibull", clock="reset").fit(STAYS, {WAYS[0]: "arm"})
    pd.testing.assert_frame_equal(loaded.occupancy([3], STAYS, "arm"), fresh.occupancy([3], STAYS, "arm"), atol=1e-5)


def test_untidy_endpoints():
    rows = pd.DataFrame(
        {"pfs": [2, 3, 4, 1, 5, 0], "ended": [1, 1, 1, 0, 0, 1], "os": [6, 3, 4, 7, 5, 2], "died": [0, 1, 0, 1, 1, 1]}
    )
    with pytest.warns(StatisticalWarning, match=r"For 1 subject \(row 3\), PFS is censored before a death"):
        found = sg.illness_death(rows, "pfs", "ended", "os", "died")
    assert found["to"].tolist() == [ILL, "censored", "dead", ILL, "censored", "dead", "dead"]
    assert found["id"].tolist() == [0, 0, 1, 2, 3, 4, 5] and len(found.attrs["notes"]) == 4
    with pytest.raises(ValueError, match=r"pfs is later than os in row 0"):
        sg.illness_death(rows.assign(os=rows["os"].replace(6, 1)), "pfs", "ended", "os", "died")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: own.assign(start=own["start"] * 0.99), "does not start where the last one ended for the subjects"),
        (lambda own: own.assign(to=own["to"].replace(ILL, "dead")), "does not start where"),
        (lambda own: own.assign(**{"from": own["from"].replace(ILL, "dead")}), "comes after death"),
        (lambda own: own.assign(stop=own["start"]), "has no length"),
        (lambda own: own.assign(to=own["to"].replace("censored", "Censor")), "would count as a state"),
    ],
)
def test_bad_stays(change, message):
    with pytest.raises(ValueError, match=message):
        sg.MultiStateFitter("Weibull").fit(change(STAYS))


def test_a_level_that_never_reached_a_state():
    rare = STAYS["id"] == CAUSES.query("to == 'censored'")["id"].iloc[0]
    model = sg.MultiStateFitter("Weibull").fit(STAYS.assign(arm=STAYS["arm"].mask(rare, "c")), "arm")
    with pytest.raises(ValueError, match=r"'arm': 'c'.* was seen in the state progressed"):
        model.occupancy([2], contrast="arm")


def test_bad_causes():
    unused = CAUSES.assign(to=pd.Categorical(CAUSES["to"], [ILL, "dead", "censored", "stroke"]))
    with pytest.raises(ValueError, match="'stroke' has no events"):
        sg.CompetingRisksFitter("Weibull").fit(unused, "stop", "to")
    with pytest.raises(ValueError, match="which of these means censoring"):
        sg.CompetingRisksFitter("Weibull").fit(CAUSES.replace("censored", "alive"), "stop", "to")
    with pytest.raises(ValueError, match="'stroke', which has no events"):
        sg.CompetingRisksFitter({"stroke": "Weibull"}).fit(CAUSES, "stop", "to")


def test_the_plot_has_the_models_curves():
    model = sg.MultiStateFitter("Weibull").fit(STAYS, "arm")
    t, heights = sg.plotting.states_plot(model, group=("arm", "b"), ax=Figure().subplots()).lines[0].get_data()
    np.testing.assert_allclose(heights, model.occupancy(t, contrast="arm").loc[("b", FREE), "estimate"], atol=1e-6)


@pytest.mark.parametrize(
    ("data", "flags", "key"),
    [
        (trial(0), "--pfs pfs --pfs-event ended --os os --os-event died", "occupancy"),
        (STAYS, "", "occupancy"),
        (CAUSES, "--time stop --cause to", "cumulative_incidence"),
    ],
)
def test_the_command(data, flags, key, tmp_path):
    data.to_csv(path := tmp_path / "trial.csv", index=False)
    line = f"states {path} {flags} --by arm --model Weibull --at 2 --report {tmp_path / 'a.html'} --json"
    line += " --unit years --background US --age age --sex female --year 1990"
    found = json.loads(CliRunner().invoke(main, line.split(), catch_exceptions=False).stdout)
    cohort = sg.life_table("US").cohort(STAYS["age"], "female", 1990, "years")
    expected = sg.MultiStateFitter("Weibull").fit(STAYS, "arm", background=cohort).occupancy([2], contrast="arm")
    if key == "occupancy":
        assert [row["estimate"] for row in found[key]] == pytest.approx(expected["estimate"].tolist(), abs=1e-6)
    else:
        assert sum(row["estimate"] for row in found[key][:3]) == pytest.approx(
            1 - expected["estimate"].iloc[0], abs=1e-6
        )
    assert (tmp_path / "a.html").read_text().count("<figure") == 4
