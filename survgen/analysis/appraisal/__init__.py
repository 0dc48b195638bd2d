"""Time in each state and quality-adjusted life-years, from two endpoints or from a multi-state model."""
