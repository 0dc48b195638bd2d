"""The manual's examples run, and its lists are complete."""

import doctest
import inspect
import re
import runpy
import shutil
import sys
from importlib import import_module

import matplotlib.pyplot as plt
import numpy as np
import pytest

import survgen as sg
from docs.run_pages import with_output
from tests.support.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path):
    with_output(page, tmp_path)
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_packages_description_has_no_relative_link():
    description, readme = runpy.run_path(str(ROOT / "setup.py"))["description"], PAGES[0].read_text()
    alone, hosted = description(readme, None), description(readme, "https://example.org/survgen/")
    assert not re.findall(r"\]\((?!http|#)", alone + hosted)
    assert "Tutorial (`docs/tutorial.md`)" in alone and "![" not in alone
    assert "[Tutorial](https://example.org/survgen/blob/main/docs/tutorial.md)" in hosted
    assert "(https://example.org/survgen/raw/main/docs/survival.png)" in hosted


def test_a_page_shows_its_output_and_a_failed_example_stops_it(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nimport matplotlib.pyplot as plt\n6 * 7  # why\nplt.gca()\n```\n")
    text = with_output(page, tmp_path)
    assert "6 * 7  # why\n```\n\n{.output}\n```text\n42\n```" in text and text.count("{.output}") == 1
    assert "(page-1.png)" in text and (tmp_path / "page-1.png").exists()
    page.write_text("```sh\nsurvgen fit trial.csv --time nothing\n```\n")
    with pytest.raises(RuntimeError, match="nothing"):
        with_output(page, tmp_path)


def test_the_gallery_has_every_plot():
    text = (ROOT / "docs" / "gallery.md").read_text()
    assert [name for name in sg.plotting.__all__ if f"sg.plotting.{name}(" not in text] == []


def public_callables():
    """Each once, by any name."""
    named = [getattr(own, name) for own in (sg, sg.baselines, sg.generators, sg.plotting) for name in own.__all__]
    found = {own for own in (*named, *runpy.run_path(str(ROOT / "docs" / "build_site.py"))["RESULTS"]) if callable(own)}
    members = (
        own for kind in found if inspect.isclass(kind) for name, own in inspect.getmembers(kind) if name[0] != "_"
    )
    found |= {own for own in members if inspect.isfunction(own) and own.__module__.startswith("survgen")}
    found = set(map(inspect.unwrap, found))
    return found - {sg.WeibullAFTFitter.check_assumptions}  # which only refuses


def test_every_public_callable_has_an_example_and_a_signature_that_can_be_read():
    found = public_callables()
    assert len(found) > 200
    assert [own.__qualname__ for own in found if ">>> " not in inspect.getdoc(own)] == []
    functions = {own: inspect.signature(own) for own in found if inspect.isfunction(own)}
    assert [own.__qualname__ for own, signature in functions.items() if "_typing" in str(signature)] == []
    lacking = (own for own, signature in functions.items() if set(signature.parameters) - {"self"})
    assert [own.__qualname__ for own in lacking if "Parameters\n" not in own.__doc__] == []


def test_the_docstrings_examples_give_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(plt.rcParams, "figure.max_open_warning", 0)
    paths = [path for path in (ROOT / "survgen").rglob("*.py") if ">>> " in path.read_text()]
    modules = [import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in paths]
    failed, tried = np.sum([doctest.testmod(own, optionflags=doctest.NORMALIZE_WHITESPACE) for own in modules], axis=0)
    plt.close("all")
    assert failed == 0 < tried


def test_a_new_paper_takes_under_twenty_lines():
    assert len(blocks(ROOT / "docs" / "composing.md", "python")[0].splitlines()) < 20


def test_the_generated_tables_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert path.read_text() == text


def test_every_public_name_is_documented():
    text = "".join((ROOT / "docs" / name).read_text() for name in ("reference.md", "composing.md"))
    members = [name for kind in (sg.Distribution, sg.Family) for name in dir(kind) if not name.startswith("_")]
    names = [*sg.__all__, *sg.plotting.__all__, *sg.generators.__all__, *sg.baselines.__all__, *members]
    assert [name for name in names if not re.search(rf"`{name}[`(]", text)] == []
    assert all(getattr(sg, name).__doc__ for name in sg.__all__)


def test_the_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "docs" / "demo.py"))
    assert "Kaplan-Meier" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "hazard.png",
        "lifetime.xlsx",
        "report.html",
        "survival.png",
    ]


def test_a_broken_link_fails_the_site(tmp_path, capsys):
    root, site = tmp_path / "source", runpy.run_path(str(ROOT / "docs" / "build_site.py"))
    for folder in ("docs", "survgen/data/bundled"):
        shutil.copytree(ROOT / folder, root / folder)
    for name in ("README.md", "LICENSE"):
        shutil.copy(ROOT / name, root)
    with (root / "docs" / "saving.md").open("a") as page:
        page.write("\nSee [a page](nowhere.md) and [a heading](fits.md#nothing).\n")
    assert site["build"](tmp_path / "site", root, run=()) != 0
    first, second = capsys.readouterr().err.strip().splitlines()
    assert "nowhere" in first and "nothing" in second


def test_the_site_builds_cleanly_with_a_page_for_every_public_name(tmp_path):
    built, site = tmp_path / "site", runpy.run_path(str(ROOT / "docs" / "build_site.py"))
    assert site["build"](built) == 0
    modules = (sg, sg.baselines, sg.generators, sg.plotting)
    names = {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}
    pages = [f"api/{site['page_name'](*entry)}" for entry in names.items()]
    assert len({page.lower() for page in pages}) == len(names)
    assert "<msqrt>" in (forecast := (built / "docs" / "forecast.html").read_text()) and 'src="http' not in forecast
    index = (built / "searchindex.js").read_text()
    assert [page for page in pages if not (built / f"{page}.html").exists() or f'"{page}"' not in index] == []
    regression = (built / "api" / "survgen.FamilyRegressionFitter.class.html").read_text()
    assert 'id="survgen.FamilyRegressionFitter.profile_intervals"' in regression and "<strong>status_<" in regression
    assert (
        'class="output' in (built / "docs" / "tutorial.html").read_text() and (built / "_images/gallery-1.png").exists()
    )
