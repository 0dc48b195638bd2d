"""What a fit predicts: one engine for curves, and the estimands that are read from them."""
