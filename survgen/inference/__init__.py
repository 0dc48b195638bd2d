"""What follows from an optimum: the estimate, its covariance, intervals, profiles, resampling and tests."""
