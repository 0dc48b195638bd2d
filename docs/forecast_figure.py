"""Draws how hazards and treatment effects went on in the reference trials. `make forecast` runs it."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import expit

from survgen.analysis.extrapolation.learning import cuts_of
from survgen.data.reference_trials import SETTINGS
from survgen.inference.prediction.reference_class import reference_class
from survgen.io.reference_trials import reference_curves
from survgen.plotting import style

cuts = cuts_of(reference_curves(Path(sys.argv[1])), -1)
cuts = cuts.take(cuts.weight == 1)  # the sharp ones
u = np.log(4) * (np.arange(12) + 0.5) / 12
weights, level = 1 / (cuts.events.sum(axis=-1, keepdims=True) + 100), cuts.offset[..., -1:]
classes = [reference_class(setting) for setting in cuts.setting]
lines = np.array(
    [own.clip(*learnt.ranges.T) @ learnt.coefficients for own, learnt in zip(cuts.terms, classes, strict=True)]
)
expected = cuts.exposure * np.exp(level + lines[..., :1] + lines[..., 1:] * u)


def share_of_effect(events, step):
    """The b for which the arms' log hazard ratio in this step is b times the overall one before the cut."""
    effect, (first, second) = np.diff(cuts.terms[..., -1])[:, 0], events[..., step].T
    offset = np.diff(np.log(cuts.exposure[..., step] + 1e-12))[:, 0]
    return brentq(
        lambda b: weights.mean(axis=1)[:, 0] * effect @ (second - (first + second) * expit(offset + b * effect)), -3, 3
    )


figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
for k, setting in enumerate(SETTINGS):
    seen, forecast, held = (
        (weights * own)[cuts.setting == setting].sum(axis=(0, 1))
        for own in (cuts.events, expected, cuts.exposure * np.exp(level))
    )
    left.plot(np.exp(u), seen / held, style.MARKERS[k], color=style.colour(k), markersize=4, label=setting)
    left.plot(np.exp(u), forecast / held, color=style.colour(k))
for events, look in ((cuts.events, "o"), (expected, "-")):
    right.plot(
        np.exp(u), [share_of_effect(events, step) for step in range(12)], look, color=style.DATA_COLOUR, markersize=4
    )
for ax, label in ((left, "Hazard, relative to late follow-up"), (right, "Share of the log hazard ratio that is left")):
    ax.axhline(1, color=style.GUIDE_COLOUR, linewidth=1)
    ax.set(xlim=(1, 4), ylim=(min(0, ax.get_ylim()[0]), None))
    style.finish(ax, "Time, as a multiple of follow-up", label)
figure.savefig(Path(__file__).with_name("forecast.png"), dpi=110, metadata={"Software": None})
