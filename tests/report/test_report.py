import base64
import html
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, datasets

import survgen as sg
from survgen.report.figures import picture
from survgen.report.wording import interval_text
from tests.support.shared import UNSANITISED, needs_shared, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
TRIAL = datasets.load_gbsg2()
HOSTILE = "<script>document.title='ran'</script>$x_{"
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


def verdict_of(comparison, folder):
    sg.write_report(comparison, folder / "report.html")
    return html.unescape(re.search(r'class="verdict">(.*?)</div>', (folder / "report.html").read_text(), re.S)[1])


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path, arms = (
        tmp_path_factory.mktemp("report") / "report.html",
        TRIAL["horTh"].replace("yes", HOSTILE).rename(HOSTILE),
    )
    comparison = sg.compare(
        TRIAL["time"], TRIAL["cens"], {HOSTILE: "Weibull", "flexible": "TLMOGom-W"}, groups=arms, time_unit="days"
    )
    sg.write_report(comparison, path, f"Trial {HOSTILE}", notes=[f"Left out {HOSTILE}"], command=HOSTILE)
    return path


def test_the_page_is_complete_escaped_and_self_contained(report):
    page = report.read_text()
    assert "<script" not in page and all(link.startswith("data:") for link in re.findall(r'(?:src|href)="(.*?)"', page))
    for expected in (
        "Left out &lt;script",
        "Survival at 5 years",
        "has no interior optimum",
        f"survgen {sg.__version__}",
        "\u2020",
    ):
        assert expected in page


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_chromium_shows_and_prints_it(report, tmp_path):
    def chromium(page, *options):
        command = [
            CHROMIUM,
            "--headless",
            "--no-sandbox",
            "--disable-background-networking",
            f"--user-data-dir={tmp_path / 'profile'}",
        ]
        return subprocess.run(
            [*command, *options, page.as_uri()],
            env=UNSANITISED,
            capture_output=True,
            text=True,
            timeout=180,
            check=True,
        ).stdout

    # The page forbids scripts, so a copy without that rule is asked what was laid out.
    probe = """<script>onload = () => document.body.id = [document.title == 'ran', document.images.length,
        [...document.images].every(image => image.naturalWidth > 0),
        document.body.scrollWidth <= innerWidth]</script>"""
    (tmp_path / "probed.html").write_text(re.sub(r"<meta http-equiv.*?>", probe, report.read_text()))
    assert '<body id="false,13,true,true">' in chromium(
        tmp_path / "probed.html", "--dump-dom", "--window-size=1000,800"
    )
    chromium(report, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 12


@needs_shared
def test_the_bathtub_of_aarset(tmp_path):
    text = verdict_of(sg.compare(*shared_data("aarset")), tmp_path)
    assert "bathtub" in text and "earns its extra parameters" in text


def test_early_failures_and_wear_out_make_a_bathtub(tmp_path):
    t = np.minimum(sg.family("Weibull")(200, 0.5).rvs(300, 0), sg.family("Weibull")(80, 5).rvs(300, 1))
    text = verdict_of(sg.compare(t), tmp_path)
    assert "has a bathtub shape" in text and "earns its extra parameters" in text


def test_a_simple_model_that_is_as_good(tmp_path):
    text = verdict_of(sg.compare(sg.family("Weibull")(10, 1.6).rvs(300, 0)), tmp_path)
    assert "as good" in text and "Weibull" in text and "rises with time" in text and "poorly" not in text


def test_a_poor_fit_is_called_poor(tmp_path):
    t = np.append(sg.family("Weibull")(1, 5).rvs(200, 0), sg.family("Weibull")(10, 5).rvs(200, 1))
    assert "fits poorly" in verdict_of(sg.compare(t, models=["Weibull", "LogNormal"]), tmp_path)


def test_other_kinds_of_comparison(tmp_path):
    t, events = TRIAL["time"], TRIAL["cens"]
    regression = sg.compare(
        t, events, ["Weibull", "LogNormal"], covariates=TRIAL, formula="horTh + age", cure="mixture"
    )
    assert "fits best" in verdict_of(regression, tmp_path) and "horTh[T.yes]" in (tmp_path / "report.html").read_text()
    assert "Turnbull" in verdict_of(
        sg.compare(t, models=["Weibull"], upper_bounds=np.where(events, t + 99, np.inf)), tmp_path
    )
    one_empty = sg.compare(t, events * (TRIAL["horTh"] == "no"), ["Weibull"], groups=TRIAL["horTh"])
    assert "No model could be fitted. There are no events" in verdict_of(one_empty, tmp_path)


def test_exported_tables_keep_labels_as_text(tmp_path):
    table = pd.DataFrame(
        {"=head": [-1.5, 0.1 + 0.2]}, pd.Index(["=cmd|' /c calc'!A0", "50% & \\input{x}_é"], name="group")
    )
    sg.export_table(table, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text("utf-8-sig").splitlines() == [
        "group,'=head",
        "'=cmd|' /c calc'!A0,-1.5",
        "50% & \\input{x}_é,0.30000000000000004",
    ]
    sg.export_table(table, tmp_path / "table.tex")
    assert r"50\% \& \textbackslash{}input\{x\}\_é & 0.3000 \\" in (tmp_path / "table.tex").read_text()
    with pytest.raises(ValueError, match=r"\.csv or \.tex"):
        sg.export_table(table, tmp_path / "table.xlsx")


def test_the_headline_leads_with_kaplan_meier_unless_that_is_confounded(tmp_path):
    data = TRIAL["time"], TRIAL["cens"], ["Weibull"]
    comparison = sg.compare(*data, groups=TRIAL["horTh"])
    text, row = (
        verdict_of(comparison, tmp_path),
        comparison.differences().loc["yes - no"].loc["restricted_mean"].iloc[0],
    )
    assert f"is {round(row['estimate'], -1):.0f} by Kaplan-Meier's curves" in text
    assert "proportional hazards" in text and re.search(r"time ratio is 1\.36 \(1\.12 to 1\.64\)", text)
    cox = CoxPHFitter().fit(TRIAL, "time", "cens", formula="horTh").summary.filter(like="exp(coef)").iloc[0]
    assert "Cox's hazard ratio is {:.2f} ({:.2f} to {:.2f})".format(*cox) in text
    adjusted = verdict_of(sg.compare(*data, groups=TRIAL["horTh"], covariates=TRIAL, formula="pnodes"), tmp_path)
    assert 0 < adjusted.index("adjusted for the covariates") < adjusted.index("Kaplan-Meier's curves, unadjusted")


def test_late_entry_is_stated_and_a_wild_mean_is_not_printed(tmp_path):
    t = np.exp(np.random.default_rng(0).normal(8, 9, 300))
    t = t[t > 0.01]
    comparison = sg.compare(np.minimum(t, 10), t < 10, ["LogNormal"], entry=np.full(len(t), 0.01))
    assert (
        "alive at 0.01" in verdict_of(comparison, tmp_path)
        and comparison.fitters["LogNormal"].distribution_.mean() > 1e12
    )
    page = re.sub(r"(?s)<img.*?>", "", (tmp_path / "report.html").read_text())
    assert not re.search(r"\de\+\d|\d{7}", page)


@pytest.mark.parametrize(
    ("figures", "text"),
    [
        ((0.52573, 0.46901, 0.57922), "0.526 (0.469 to 0.579)"),
        ((0.56411, 0.24362, 0.79283), "0.56 (0.24 to 0.79)"),
        ((2083.4, 1548.2, 2552.9), "2080 (1550 to 2550)"),
        ((-0.2, -109.9, 77.68), "0 (-110 to 78)"),
        ((1e51, 3227.0, np.inf), "over 50000 (3230 to infinity)"),
        ((np.nan, np.nan, np.nan), "n/a"),
    ],
)
def test_figures_have_the_digits_that_they_deserve(figures, text):
    assert interval_text(pd.Series(figures, ["estimate", "lower", "upper"]), most=50_000) == text


def test_a_picture_grows_around_text_that_overflows():
    def size(label):
        def draw(_, ax):
            ax.annotate(label, (0, 0), (-20, -20), "axes fraction", "offset points", ha="right", annotation_clip=False)

        image = base64.b64decode(picture(draw, None, "").source.partition(",")[2]).decode()
        return [float(side) for side in re.search(r'viewBox="0 0 (\S+) (\S+)"', image).groups()]

    (width, height), (wider, same) = size("A"), size("A long name for one arm of a trial")
    assert wider > width + 100 and same == height
