"""Objectives, the global search, the diagnosis of a fit, and its intervals."""
