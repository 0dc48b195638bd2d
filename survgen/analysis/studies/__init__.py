"""Simulation studies of the estimators, and the reproduction of the papers."""
