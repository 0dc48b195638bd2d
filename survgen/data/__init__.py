"""Checked observations, covariates, non-parametric curves and the bundled data sets."""
