"""Digitises a trial's curve as a person would, and rebuilds the trial from it."""

import numpy as np
from lifelines import KaplanMeierFitter

import survgen as sg


def clicked(rows, rng, has_tops):
    """At each step, with errors of about a pixel of a figure that is 1,000 wide and 700 high."""
    curve = KaplanMeierFitter().fit(rows["time"], rows["event"]).survival_function_.iloc[:, 0]
    feet, end = curve[(curve.diff() != 0) | (curve.index == curve.index[-1])], curve.index[-1]
    t, heights = np.repeat(feet.index, 2)[1:], np.repeat(feet.to_numpy(), 2)[:-1]
    t, heights = (t, heights) if has_tops else (feet.index, feet.to_numpy())
    return t + rng.normal(0, end / 1000, len(t)), heights + rng.normal(0, 1 / 700, len(t))


def errors_of_clicks(rows, seed, has_tops):
    """The relative errors of the restricted mean and of the events, with eight numbers at risk and no total."""
    end = rows["time"].max()
    at_risk = {t: (rows["time"] >= t).sum() for t in np.arange(8) * end / 8.01}
    new = sg.reconstruct(*clicked(rows, np.random.default_rng([seed, len(rows)]), has_tops), at_risk)
    grid = np.linspace(0, 0.9 * end, 4000)
    areas = [KaplanMeierFitter().fit(own["time"], own["event"]).predict(grid).mean() for own in (new, rows)]
    return areas[0] / areas[1] - 1, new["event"].sum() / rows["event"].sum() - 1
