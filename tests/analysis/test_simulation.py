import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy import stats

import survgen as sg
from survgen._kernels.threads import thread_limit
from survgen.analysis.studies import simulation
from survgen.inference.repeat import run_all

TRUTH = sg.family("TLMOGom-W")(0.7, 0.7, 0.9, 0.9)
DESIGN = {"sizes": [30, 60], "methods": ["mle", "ad"], "replications": 110, "random_state": 7, "censoring": 0.2}


@pytest.fixture(scope="module")
def study():
    return sg.simulation_study(TRUTH, **DESIGN)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_exponential_has_its_known_errors():
    table = sg.simulation_study(sg.family("Exponential")(3.0), [10, 40], replications=2000, random_state=0).table
    assert np.all(np.abs(table["bias"]) < 3 * table["bias_mcse"])
    assert np.all(np.abs(table["rmse"] - 3 / np.sqrt([10, 40])) < 3 * table["rmse_mcse"])
    np.testing.assert_allclose(table["bias_mcse"], 3 / np.sqrt([20_000, 80_000]), rtol=0.1)


def test_tables(study):
    assert len(study.table) == 16 and {"size", "method", "parameter", "bias", "rmse"} <= set(study.table)
    assert len(study.estimates) == 440 and study.curves["censored"].tolist() == pytest.approx([0.2] * 4, abs=0.02)
    np.testing.assert_allclose(study.curves[["interior", "boundary", "flat", "failed"]].sum(axis=1), 1)
    errors = study.estimates.xs((60, "ad"), level=["size", "method"])["lam"] - 0.9
    assert study.table.iloc[-1][["bias", "rmse", "median_bias"]].tolist() == pytest.approx(
        [errors.mean(), np.sqrt((errors**2).mean()), errors.median()]
    )
    scores = np.abs(study.table[["bias", "rmse"]].to_numpy()).reshape(2, 2, 8)
    partial = stats.rankdata(stats.rankdata(scores, axis=1).sum(axis=2), axis=1)
    assert study.ranks.to_numpy().tolist() == [
        *partial.tolist(),
        partial.sum(0).tolist(),
        stats.rankdata(partial.sum(0)).tolist(),
    ]


def test_replications_without_an_estimate_are_counted():
    result = sg.simulation_study(sg.family("Weibull")(1, 1), [3], replications=100, random_state=0, censoring=0.7)
    assert 0.2 < result.curves["failed"].iloc[0] == (result.estimates["status"] == "failed").mean()


def test_censoring_of_a_cure_model():
    truth = sg.generators.mixture_cure(sg.family("Exponential"))(0.3, 2)
    assert sg.simulation_study(truth, [500], replications=20, censoring=0.5, random_state=0).curves["censored"][
        0
    ] == pytest.approx(0.5, abs=0.02)
    with pytest.raises(ValueError, match=r"above the 0\.3 who never fail"):
        sg.simulation_study(truth)


def test_results_depend_on_neither_workers_nor_order(study):
    assert sg.simulation_study(TRUTH, **DESIGN, n_jobs=2).table.equals(study.table)
    part = sg.simulation_study(TRUTH, **DESIGN | {"sizes": [60], "methods": ["ad"], "replications": 30})
    assert part.estimates.equals(study.estimates.loc[part.estimates.index])


def test_workers_use_one_kernel_thread_each():
    for backend in ("threading", "loky"):
        with joblib.parallel_config(backend=backend):
            assert list(run_all(thread_limit, [()] * 3, 3, 2, None)) == [1, 1, 1]


def test_a_dask_cluster_that_loses_a_worker(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim, done_at_loss = next(iter(client.run(os.getpid).values())), []

        def lose_worker():
            wait_for(lambda: any(tmp_path.glob("batch-*")))
            os.kill(victim, signal.SIGKILL)
            done_at_loss.append(len(list(tmp_path.glob("batch-*"))))

        killer = threading.Thread(target=lose_worker)
        killer.start()
        with joblib.parallel_config(backend="dask"):
            found = sg.simulation_study(TRUTH, **DESIGN, checkpoint=tmp_path)
        killer.join()
        assert cluster.scheduler.n_tasks > 0
    assert found.table.equals(study.table) and done_at_loss[0] < 10


def test_a_killed_study_resumes(study, tmp_path, monkeypatch):
    truth = f"sg.family('TLMOGom-W')(**{TRUTH.params})"
    code = f"import survgen as sg; sg.simulation_study({truth}, **{DESIGN}, checkpoint={str(tmp_path)!r})"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        wait_for(lambda: len(list(tmp_path.glob("batch-*"))) >= 3)
        process.kill()
    kept, ran, run_batch = sorted(tmp_path.glob("batch-*")), [], simulation.run_batch
    kept[0].write_text(kept[0].read_text()[:99])
    monkeypatch.setattr(simulation, "run_batch", lambda *task: ran.append(task) or run_batch(*task))
    with pytest.warns(UserWarning, match="damaged"):
        resumed = sg.simulation_study(TRUTH, **DESIGN | {"random_state": None}, checkpoint=tmp_path)
    assert resumed.table.equals(study.table) and 1 < len(ran) == 11 - len(kept)
    with pytest.raises(ValueError, match="other settings: parameters, censoring"):
        sg.simulation_study(TRUTH.family(1, 1, 1, 1), **DESIGN | {"censoring": 0}, checkpoint=tmp_path)


def test_a_version_1_checkpoint_still_opens(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "version_1_checkpoint", tmp_path / "study")
    design = (sg.family("Weibull")(2.0, 1.5), [20], ["mle", "mps"], 4, 1)
    fresh = sg.simulation_study(*design)
    monkeypatch.setattr(simulation, "run_batch", None)
    np.testing.assert_allclose(
        sg.simulation_study(*design, checkpoint=folder).table["rmse"], fresh.table["rmse"], rtol=1e-4
    )
