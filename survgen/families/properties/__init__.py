"""What follows from a distribution's curves: its moments, tails and shape."""
