"""Programs written for a release keep working, and what they saved keeps opening."""

import json
import shutil
from dataclasses import replace
from functools import reduce
from pathlib import Path

import griffe
import pytest

import survgen as sg
from survgen.analysis.studies import simulation
from survgen.inference.messages import CAUTION
from survgen.inference.slopes.tests import has_implied_errors
from tests.release import answers, interface, record

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
RELEASES = [Path(__file__).parents[1] / "fixtures" / f"release_{commit}" for commit in ("7052d36", "5a71794")]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
MODELS = [path for release in RELEASES for path in sorted(release.glob("models/*.json"))]
every_model = pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
REWORDED = {
    "The fitted curve, its summaries and their bands can be used; errors shown as NaN have no meaning.": CAUTION,
    "Errors shown as NaN have no meaning.": "A standard error shown as NaN is undefined.",
    "the search limit": "the search's bound",
    "The limit in": "The limiting model in",
    "yet errors": "yet standard errors",
}


def broken_names(then, now):
    modules = (griffe.visit("survgen", Path("survgen.pyi"), stub) for stub in (then, now))
    return [f"{breakage.obj.path}: {breakage.kind.value}" for breakage in griffe.find_breaking_changes(*modules)]


def broken_flags(then, now):
    def still_serves(old, new):
        is_as_open = set(old["choices"]) <= set(new["choices"]) and old["required"] >= new["required"]
        return is_as_open and all(old[key] == new[key] for key in old.keys() - {"choices", "required"})

    commands = {flag.split()[0] for flag in then}
    demanded = [flag for flag in now.keys() - then.keys() if now[flag]["required"] and flag.split()[0] in commands]
    return demanded + [flag for flag in then if flag not in now or not still_serves(then[flag], now[flag])]


def recorded(release, file, name):
    """With the present value in place of each one that was wrong. A release's corrected.json has those, by reason."""
    expected = json.loads((release / file).read_text())[name]
    for by_name in json.loads((release / "corrected.json").read_text()).values():
        for place, value in by_name.get(name, {}).items():
            answers.put(expected, place, value)
    return expected


@every_release
def test_names_and_signatures_stay(release, tmp_path):
    assert broken_names((release / "interface.txt").read_text(), interface.stub(tmp_path)) == []


@every_release
def test_flags_stay(release):
    assert broken_flags(json.loads((release / "flags.json").read_text()), interface.flags()) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("def load(path)", "def load(file)"),
        ("def dataset(name)", "def dataset(name, version)"),
        ("    status_: object\n", ""),
        ("t=inf", "t=1"),
        ("def weibull(", "def weibul("),
        ("entry_col=None, ", ""),
        ("n_jobs=None, progress=False", "progress=False, n_jobs=None"),
    ],
)
def test_a_broken_name_is_noticed(old, new):
    stub = (RELEASES[0] / "interface.txt").read_text()
    assert broken_names(stub, stub.replace(old, new))


def test_a_broken_flag_is_noticed():
    now = interface.flags()
    assert broken_flags(now, {flag: now[flag] for flag in now if flag != "fit --fix"}) == ["fit --fix"]
    assert broken_flags(now, now | {"fit --new": now["fit --model"]}) == ["fit --new"]
    for change in ({"choices": ["aft"]}, {"default": "ph"}, {"required": True}):
        assert broken_flags(now, now | {"fit --effect": now["fit --effect"] | change}) == ["fit --effect"]


@every_model
def test_saved_models_give_the_answers_that_they_gave(path):
    then = recorded(path.parents[1], "answers.json", path.stem)
    assert answers.disagreements(then, record.answers_of(sg.load(path)), 1e-9) == []


@pytest.mark.parametrize("name", record.ANALYSES)
@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)
def test_each_models_own_estimates_stay(release, name):
    """The first release had no extrapolation. These are new fits, whose last digits depend on the CPU."""
    then = recorded(release, "analyses.json", name)
    assert answers.disagreements(then, record.ANALYSES[name](), 2e-5) == []


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)
def test_a_checkpoint_still_opens(release, tmp_path, monkeypatch):
    folder, fresh = shutil.copytree(release / "checkpoint", tmp_path / "study"), sg.simulation_study(*record.STUDY)
    monkeypatch.setattr(simulation, "run_batch", None)
    resumed = sg.simulation_study(*record.STUDY, checkpoint=folder)
    assert resumed.table["rmse"].tolist() == pytest.approx(fresh.table["rmse"].tolist(), rel=1e-4)


@every_model
def test_saved_models_lose_nothing_when_saved_again(path, tmp_path):
    sg.load(path).save(tmp_path / "again.json")
    then, now = (json.loads(file.read_text())["model"] for file in (path, tmp_path / "again.json"))
    assert answers.disagreements(then, now, 1e-14) == []


@every_model
def test_a_new_fit_agrees_with_the_released_one(path):
    """The search stops within 1e-9 of the maximum, and its last step depends on the CPU. `make compare` is exact."""
    then, now = sg.load(path), record.MODELS[path.stem]()
    assert now.status_message_ == reduce(lambda text, pair: text.replace(*pair), REWORDED.items(), then.status_message_)
    # Under a penalty it is the penalised likelihood that is level there. A saved model does not keep its penalty.
    objective = replace(then._estimate, penalty=now._estimate.penalty).objective
    assert now._estimate.objective == pytest.approx(objective, abs=1e-7)
    # Where the information is erratic, a slope's standard error now comes from its interval.
    has_new_errors = isinstance(now, sg.FamilyRegressionFitter) and has_implied_errors(now._estimate)
    tables = (answers.plain(fit.summary[["coef", "se(coef)"][: 2 - has_new_errors]]) for fit in (then, now))
    assert answers.disagreements(*tables, 1e-3) == []
