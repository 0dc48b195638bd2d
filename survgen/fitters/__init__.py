"""The lifelines classes: the one place that knows lifelines' private hooks."""
