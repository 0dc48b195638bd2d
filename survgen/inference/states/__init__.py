"""Models of several outcomes: a fit for each transition, and the flow of subjects through the states."""
