"""Families as chains of steps, their distributions and their properties."""
