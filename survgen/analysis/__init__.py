"""Comparison of models, tests between nested ones, simulation studies and the papers reproduced."""
