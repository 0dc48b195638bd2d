"""The three papers' tables, with their printed figures beside freshly computed ones."""

import tomllib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survgen.analysis.comparison.compare import compare
from survgen.analysis.nested import submodel_tests
from survgen.analysis.studies.simulation import Study, simulation_study
from survgen.data.datasets import BUNDLED, dataset
from survgen.families import catalogue
from survgen.io.reading import read_data

Entry = dict[str, Any]  # one table of printed.toml
_PLAIN = ("Weibull", "LogNormal", "LogLogistic", "Gamma", "Gompertz")
_COLUMNS = ["role", "parameters", "printed", "deviance", "aic", "bic", "status"]
_TEST_COLUMNS = ["printed_statistic", "statistic", "p_value"]


def printed(kind: str) -> list[Entry]:
    """The entries of one kind: "application" or "simulation"."""
    entries: list[Entry] = tomllib.loads((files("survgen.analysis.studies") / "printed.toml").read_text("utf-8"))[kind]
    return entries


def find_data(name: str, folder: Path | None) -> tuple[ArrayLike, ArrayLike] | None:
    if name in BUNDLED:
        table = dataset(name)
        return table["time"], table["event"]
    if folder is None or not (folder / f"{name}.csv").is_file():
        return None
    data = read_data(folder / f"{name}.csv")
    return data.durations, data.event_observed


def application(entry: Entry, durations: ArrayLike, events: ArrayLike, n_jobs: int | None = None) -> pd.DataFrame:
    """The paper's model, its sub-models, its rivals and the plain two-parameter models, all searched thoroughly."""
    own, rivals = catalogue.family(entry["model"]), entry["rivals"]
    families = [own, *map(catalogue.family, [*rivals, *_PLAIN])]
    comparison = compare(durations, events, families, search="thorough", n_jobs=n_jobs)
    table, full = comparison.table.loc[[family.name for family in families]], comparison.fitters.get(own.name)
    if full is None:
        raise ValueError(table["message"][own.name])
    table["role"] = ["paper's model", *["rival"] * len(rivals), *["plain"] * len(_PLAIN)]
    table["printed"] = [entry["deviance"], *rivals.values(), *[np.nan] * len(_PLAIN)]
    nested = submodel_tests(full, [dict.fromkeys(sub["fixed"], 1.0) for sub in entry["submodels"]], n_jobs).iloc[1:]
    nested = nested.assign(
        role="sub-model",
        parameters=[len(own.parameters) - len(sub["fixed"]) for sub in entry["submodels"]],
        printed=[sub["deviance"] for sub in entry["submodels"]],
        printed_statistic=[sub["statistic"] for sub in entry["submodels"]],
    )
    parts = [part.reindex(columns=_COLUMNS + _TEST_COLUMNS) for part in (table[:1], nested, table[1:])]
    return pd.concat(parts).astype({"parameters": "Int64", "printed_statistic": float})


def outcome(table: pd.DataFrame) -> dict[str, Any]:
    """Whether the paper's conclusions survive the refit."""
    own, by_role = table.iloc[0], dict(list(table.groupby("role")))
    rivals, plain, nested = by_role["rival"], by_role["plain"], by_role["sub-model"]
    return {
        "printed": own["printed"],
        "deviance": own["deviance"],
        "best_rival": rivals["aic"].idxmin(),
        "aic_lead_over_rival": rivals["aic"].min() - own["aic"],
        "best_plain": plain["bic"].idxmin(),
        "bic_lead_over_plain": plain["bic"].min() - own["bic"],
        "submodels_rejected": f"{int((nested['p_value'] < 0.05).sum())} of {len(nested)}",
    }


def studies(entry: Entry, replications: int | None, checkpoint: Path | None, **options: Any) -> Iterator[Study]:
    for truth in entry["truths"]:
        folder = checkpoint and checkpoint / "_".join([entry["model"], *map(str, truth.values())])
        design = entry["sizes"], list(entry["ranks"]), replications or entry["replications"]
        yield simulation_study(catalogue.family(entry["model"])(**truth), *design, checkpoint=folder, **options)


def method_ranks(entry: Entry, done: list[Study]) -> pd.DataFrame:
    """Each method's overall rank: as printed, refitted by the papers' rule, and by the fitted curve's error."""
    curves = pd.concat([study.curves for study in done], keys=range(len(done)), names=["design", None])
    errors = curves.pivot_table(index=["design", "size"], columns="method", values="curve_rmse")
    columns = {
        "printed_rank": pd.Series(entry["ranks"], dtype=float),
        "refitted_rank": pd.DataFrame([study.ranks.loc["sum"] for study in done]).sum().rank(),
        "curve_rank": errors.rank(axis=1).sum().rank(),
        "relative_curve_error": errors.div(errors["mle"], axis=0).mean(),
        "interior": curves.groupby("method")["interior"].mean(),
        "failed": curves.groupby("method")["failed"].mean(),
    }
    return pd.DataFrame(columns).loc[list(entry["ranks"])].rename_axis("method")
