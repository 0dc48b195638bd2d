"""Plots. Each takes `ax` and returns it, and leaves Matplotlib's global settings alone.

Where a plot takes `fits`, that is one fitted model, a list of them, or a dict of them by label.
"""

from survgen.plotting.curves import (
    cdf_plot,
    cumulative_hazard_plot,
    density_plot,
    hazard_plot,
    hazard_ratio_plot,
    survival_plot,
)
from survgen.plotting.diagnostics import pp_plot, profile_plot, qq_plot, residual_plot, ttt_plot
from survgen.plotting.families import moment_plot, rmse_plot, shape_plot
from survgen.plotting.lifetimes import extrapolation_plot, reconstruction_plot
from survgen.plotting.states import states_plot
from survgen.plotting.validation import calibration_plot

__all__ = [
    "calibration_plot",
    "cdf_plot",
    "cumulative_hazard_plot",
    "density_plot",
    "extrapolation_plot",
    "hazard_plot",
    "hazard_ratio_plot",
    "moment_plot",
    "pp_plot",
    "profile_plot",
    "qq_plot",
    "reconstruction_plot",
    "residual_plot",
    "rmse_plot",
    "shape_plot",
    "states_plot",
    "survival_plot",
    "ttt_plot",
]
