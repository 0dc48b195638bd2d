"""Many models on one data set: their ranking, their summaries and the differences between groups."""
