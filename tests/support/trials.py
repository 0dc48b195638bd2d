"""Simulated trials with known covariate effects."""

import numpy as np
import pandas as pd

SLOPES = {"age": 0.02, "arm": -0.5}


def simulated_trial(distribution, effect, n, seed):
    """About 30% censored."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.normal(0, 10, n), "arm": rng.integers(0, 2, n)})
    ratio, survival = np.exp(frame[list(SLOPES)].to_numpy() @ list(SLOPES.values())), rng.random(n)
    if effect == "aft":
        t = distribution.isf(survival) * ratio
    elif effect == "ph":
        t = distribution.isf(survival ** (1 / ratio))
    else:
        t = distribution.isf(1 / (1 + (1 - survival) / survival / ratio))
    limit = distribution.isf(rng.random(n) ** (7 / 3))
    return frame.assign(time=np.minimum(t, limit), event=t <= limit)
