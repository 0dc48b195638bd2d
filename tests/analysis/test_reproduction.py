import pytest

from survgen.analysis.studies import reproduction
from tests.support.shared import SHARED

# docs/papers.md explains these two: a figure cut rather than rounded, and a row that belongs to another sub-model.
OUT_OF_REACH = {"kevlar": {"WL"}, "bladder_censored": {"b=1, gamma=1"}}


@pytest.mark.parametrize("entry", reproduction.printed("application"), ids=lambda entry: entry["data"])
def test_every_refit_is_at_least_as_good_as_printed(entry):
    data = reproduction.find_data(entry["data"], SHARED / "data")
    if data is None:
        pytest.skip("the reference data in ../shared are absent")
    table = reproduction.application(entry, *data)
    digits = table["printed"].map(lambda figure: 2 if figure == round(figure, 2) else 4)
    worse = table.index[table["deviance"].combine(digits, round) > table["printed"]]
    assert set(worse) == OUT_OF_REACH.get(entry["data"], set())
    assert (table.query("role == 'sub-model'")["deviance"] >= table["deviance"].iloc[0]).all()
