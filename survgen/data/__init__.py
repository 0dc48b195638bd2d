"""Checked survival data, file readers and bundled data sets."""
