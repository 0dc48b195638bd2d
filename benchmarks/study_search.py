"""How near the default search comes to the thorough one, on trials that its starts were not learnt from."""

import numpy as np
import pytest

import survgen as sg
from benchmarks import learn_starts
from survgen.families.catalogue import PUBLISHED
from survgen.families.model import Model
from survgen.inference.estimate import Settings
from survgen.inference.fitting import point_estimate
from survgen.inference.repeat import run_all
from survgen.search import learnt
from tests.support.shared import SHARED, needs_shared

FOLDS = 5


def shortfalls(name):
    """On each arm, with the starts learnt again without its publication's fold."""
    samples, family = learn_starts.training_samples(SHARED / "oncology"), sg.family(name).with_scale()
    trials, publications = learn_starts.tried(family, samples), sorted({own.publication for own in samples} - {""})
    model, found = Model.without_covariates(family), []
    with pytest.MonkeyPatch.context() as patch:
        for left_out in (publications[k::FOLDS] for k in range(FOLDS)):
            patch.setitem(learnt._starts_of(name), family, trials.chosen(left_out))
            for rows in (own.rows for own in samples if own.publication in left_out):
                default, thorough = (
                    point_estimate(model, rows, Settings("mle", own)) for own in ("default", "thorough")
                )
                found.append(thorough.value - default.value)
    return found


@needs_shared
def test_learnt_starts_on_other_trials(record, two_cores):
    with two_cores():
        gaps = np.array(list(run_all(shortfalls, [(name,) for name in PUBLISHED], len(PUBLISHED), 2, None)))
    for gap, most in ((0.05, 2.5), (1, 1)):
        record(
            f"default search over {gap} below the thorough one, % of fits",
            "all",
            100 * np.mean(gaps > gap),
            at_most=most,
        )
    for name, own in zip(PUBLISHED, gaps, strict=True):
        record("the same for 0.05, by model", name, 100 * np.mean(own > 0.05))
