"""Tests and confidence limits for the slopes of a regression."""
