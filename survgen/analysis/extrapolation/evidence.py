"""How each model fits the outside evidence."""

import numpy as np
import pandas as pd

from survgen.analysis.extrapolation.model_set import ModelSet
from survgen.data.outside import COUNTS


def table(models: ModelSet) -> pd.DataFrame:
    """By the arm's mean curve as it was fitted, with the outside people's own other causes of death."""
    if not models.is_informed:
        raise ValueError("These fits have no outside evidence. Give it to compare or to fit, as external=.")
    parts = {}
    for arm, (label, own) in enumerate(zip(models.labels, models.evidence, strict=True)):
        if own is not None:
            columns = dict(zip(COUNTS, (own.start, own.stop, own.at_risk, own.survivors), strict=True))
            columns["observed"] = own.survivors / own.at_risk
            for row in models.rows:
                logs = (
                    models.predictions(row)[arm].at(np.append(own.start, own.stop), is_uncertain=False).log_cumulative
                )
                first, last = np.exp(logs.value.clip(max=50)).reshape(2, -1)
                columns[row] = np.exp(first - last - own.other_causes)
            parts[label] = pd.DataFrame(columns, pd.Index(own.sources, name="source"))
    return parts[None] if None in parts else pd.concat(parts, names=["group"])
