"""What a statistician reads: baselines, generators, the catalogue, families and their distributions."""
