import numpy as np
import pandas as pd
import pytest

import survgen as sg
from survgen.cli import main
from tests.support.memory import peak_bytes
from tests.support.shared import TRUTHS, censored_sample

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("model", TRUTHS)
def test_ten_million_rows(model, race, record):
    small, large = (censored_sample(sg.family(model)(*TRUTHS[model]), n, 0) for n in (10**6, 10**7))
    np.testing.assert_allclose(sg.FamilyFitter(model).fit(*large).params_, TRUTHS[model], rtol=0.1)
    slow, quick = race(lambda: sg.FamilyFitter(model).fit(*large), lambda: sg.FamilyFitter(model).fit(*small), rounds=5)
    record("fit at n = 10,000,000, over n = 1,000,000", model, slow / quick, at_most=12)
    record(
        "its peak memory, in bytes a row",
        model,
        peak_bytes(lambda: sg.FamilyFitter(model).fit(*large))[0] / 1e7,
        at_most=100,
    )


def test_a_million_rows_from_file_to_report(race, record, tmp_path):
    def command(n):
        t, events = censored_sample(sg.family("Weibull")(900, 1.3), n, 0)
        pd.DataFrame({"time": t, "event": events.astype(int)}).to_csv(tmp_path / f"{n}.csv", index=False)
        return lambda: main(
            ["compare", str(tmp_path / f"{n}.csv"), "--report", str(tmp_path / "report.html")], standalone_mode=False
        )

    small, large = command(10**5), command(10**6)
    small()
    slow, quick = race(large, small, rounds=1)
    record("CSV to report, a million rows over 100,000: time", "all", slow / quick, at_most=12)
    record("the same: peak memory", "all", peak_bytes(large)[0] / peak_bytes(small)[0], at_most=12)


def test_two_workers(race, record, two_cores):
    def study(n_jobs, replications=4000):
        return sg.simulation_study(
            sg.family("TLMOGom-W")(*TRUTHS["TLMOGom-W"]), [100], ["mle"], replications, 0, n_jobs=n_jobs
        )

    with two_cores():
        assert study(2, 100).table.equals(study(1, 100).table)
        both, one = race(lambda: study(2), lambda: study(1), rounds=3)
    record("a study on two workers, against one", "TLMOGom-W", one / both, at_least=1.7)


def test_memory_of_a_study(record):
    def peak(replications):
        return peak_bytes(lambda: sg.simulation_study(sg.family("Weibull")(1, 2), [50], ["mle"], replications, 0))[0]

    peak(25)
    record(
        "a study's memory for each further replication, in bytes; 40 are its result",
        "Weibull",
        (peak(20_000) - peak(2_000)) / 18_000,
        at_most=120,
    )
