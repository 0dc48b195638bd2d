"""The report's figures, as images that need no other file."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from survgen import plotting
from survgen.analysis.comparison.arms import Arm, best_shared_model
from survgen.analysis.comparison.compare import Comparison, results_of
from survgen.families import catalogue
from survgen.plotting.curves import log_cumulative_hazard_plot

_WIDE, _HALF = (9.0, 4.6), (4.9, 3.7)
_MARGINS, _PADDING = (0.85, 0.5, 0.2, 0.1), 3  # in inches, from the left anticlockwise; and in points


class Picture(NamedTuple):
    source: str
    caption: str
    is_wide: bool


def picture(draw: Callable[..., Axes], subject: object, caption: str, is_wide: bool = False) -> Picture:
    width, height = _WIDE if is_wide else _HALF
    figure, buffer, (left, bottom, right, top) = Figure(figsize=(width, height), dpi=72), io.BytesIO(), _MARGINS
    ax = figure.add_axes(Bbox.from_extents(left / width, bottom / height, 1 - right / width, 1 - top / height).bounds)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such labels in full
        draw(subject, ax=ax)
        # The page grows around any text that overflows. A layout engine would measure and draw everything twice.
        renderer = RendererSVG(width, height, io.StringIO())  # type: ignore[no-untyped-call]
        drawn = ax.get_tightbbox(renderer, bbox_extra_artists=list(ax.texts))
        assert drawn is not None
        page = Bbox.union([figure.bbox, drawn.padded(_PADDING)]).transformed(figure.dpi_scale_trans.inverted())
        figure.savefig(buffer, format="svg", bbox_inches=page, metadata={"Date": None, "Creator": None})
    return Picture("data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode(), caption, is_wide)


def featured(arm: Arm) -> list[str]:
    """The models worth a closer look: the best by AIC and by BIC, the best standard one, and the runner-up."""
    ranking = arm.ranking.loc[list(arm.fits)]
    standard = [name for name in ranking.index if name in catalogue.STANDARD]
    names = [*ranking.index[:1], *ranking.nsmallest(1, "bic").index, *standard[:1], *ranking.index]
    return list(dict.fromkeys(names))[:3]


def _if_rejected(model: str, arms: Sequence[Arm]) -> str:
    is_rejected = any(model in arm.rejected for arm in arms)
    return f" The data reject {model} against a spline, so its band does not hold." * is_rejected


def arm_pictures(arm: Arm, until: float, is_brief: bool) -> list[Picture]:
    fits = {name: arm.fitter(name) for name in featured(arm)}
    if not fits:
        return []
    averaged = ", averaged over this group's own subjects," if arm.is_adjusted else ""
    survival = partial(plotting.survival_plot, until=max(until, arm.rows.follow_up), given=arm.given)
    caption = f"Fitted survival{averaged} over the {arm.curve.name} curve. The band is the first model's."
    doubt = _if_rejected(next(iter(fits)), [arm])
    pictures = [picture(survival, fits, caption + doubt, is_wide=True)]
    if not arm.is_adjusted:
        hazard = partial(plotting.hazard_plot, given=arm.given)
        pictures.append(picture(hazard, fits, "Fitted hazards over a smoothed estimate from the data." + doubt))
    if arm.given or arm.is_relative:  # the other plots would rest on the few who entered first, or need all causes
        return pictures
    if not (arm.is_adjusted or is_brief):
        time_on_test = "Total time on test: above the diagonal for a rising hazard, below it for a falling one."
        pictures += [
            picture(plotting.ttt_plot, fits, time_on_test),
            picture(plotting.qq_plot, fits, "Observed against fitted quantiles. A good fit follows the diagonal."),
        ]
    return [*pictures, picture(plotting.residual_plot, fits, "Cox-Snell residuals. A good fit follows the diagonal.")]


def group_pictures(comparison: Comparison) -> list[Picture]:
    arms = results_of(comparison).arms
    model = best_shared_model(arms)
    if model is None:
        return []
    fits = {(arm.label, model): arm.fitter(model) for arm in arms[:7]}
    shown = " in the first seven groups" if len(arms) > 7 else " by group"
    unadjusted = " Each group has its own subjects here, so the gap is not adjusted." * arms[0].is_adjusted
    caption = f"Survival{shown}, under the model that is best over all of them.{unadjusted}{_if_rejected(model, arms)}"
    pictures = [picture(partial(plotting.survival_plot, given=arms[0].given), fits, caption, is_wide=True)]
    caption = "Log cumulative hazards: parallel for proportional hazards, and straight for a Weibull."
    pictures.append(picture(log_cumulative_hazard_plot, comparison, caption + unadjusted))
    if not arms[0].is_adjusted:
        caption = "The hazard ratio over time. A level line would mean proportional hazards."
        pictures.append(picture(plotting.hazard_ratio_plot, comparison, caption + _if_rejected(model, arms)))
    return pictures
