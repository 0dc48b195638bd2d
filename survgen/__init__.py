"""Fast, flexible parametric survival models, as lifelines fitters."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from survgen import baselines, generators
from survgen._kernels import build_info
from survgen.families.catalogue import family, family_names
from survgen.families.distribution import Distribution
from survgen.families.family import Family

if TYPE_CHECKING:
    from survgen import plotting
    from survgen.analysis.comparison.compare import compare
    from survgen.analysis.extrapolation.backtest import backtest
    from survgen.analysis.illness_death import illness_death
    from survgen.analysis.nested import likelihood_ratio_test, submodel_tests
    from survgen.analysis.reconstruction import reconstruct
    from survgen.analysis.studies.simulation import simulation_study
    from survgen.analysis.validation import validate
    from survgen.appraisal import appraise
    from survgen.data.datasets import dataset
    from survgen.estimator import SurvivalRegressor
    from survgen.extrapolation import extrapolate
    from survgen.fitters.lifelines.drop_in_aft import (
        LogLogisticAFTFitter,
        LogNormalAFTFitter,
        WeibullAFTFitter,
    )
    from survgen.fitters.lifelines.drop_in_gamma import GeneralizedGammaRegressionFitter
    from survgen.fitters.loading import load
    from survgen.fitters.multi_state import CompetingRisksFitter, MultiStateFitter
    from survgen.fitters.named import (
        ExponentialFitter,
        GeneralizedGammaFitter,
        GompertzFitter,
        LogLogisticFitter,
        LogNormalFitter,
        MOWEHLHalfLogisticFitter,
        MOWEHLLogLogisticFitter,
        MOWEHLWeibullFitter,
        PiecewiseExponentialFitter,
        SplineFitter,
        TLEHLGomBurrFitter,
        TLEHLGomWeibullFitter,
        TLMOGomLogLogisticFitter,
        TLMOGomParetoFitter,
        TLMOGomWeibullFitter,
        WeibullFitter,
    )
    from survgen.fitters.regression import FamilyRegressionFitter
    from survgen.fitters.univariate import FamilyFitter
    from survgen.io.life_tables import life_table
    from survgen.io.reading import read_data
    from survgen.report.page import write_report
    from survgen.report.tables import export_table

__version__ = "0.1.0"

__all__ = [
    "CompetingRisksFitter",
    "Distribution",
    "ExponentialFitter",
    "Family",
    "FamilyFitter",
    "FamilyRegressionFitter",
    "GeneralizedGammaFitter",
    "GeneralizedGammaRegressionFitter",
    "GompertzFitter",
    "LogLogisticAFTFitter",
    "LogLogisticFitter",
    "LogNormalAFTFitter",
    "LogNormalFitter",
    "MOWEHLHalfLogisticFitter",
    "MOWEHLLogLogisticFitter",
    "MOWEHLWeibullFitter",
    "MultiStateFitter",
    "PiecewiseExponentialFitter",
    "SplineFitter",
    "SurvivalRegressor",
    "TLEHLGomBurrFitter",
    "TLEHLGomWeibullFitter",
    "TLMOGomLogLogisticFitter",
    "TLMOGomParetoFitter",
    "TLMOGomWeibullFitter",
    "WeibullAFTFitter",
    "WeibullFitter",
    "appraise",
    "backtest",
    "baselines",
    "build_info",
    "compare",
    "dataset",
    "export_table",
    "extrapolate",
    "family",
    "family_names",
    "generators",
    "illness_death",
    "life_table",
    "likelihood_ratio_test",
    "load",
    "plotting",
    "read_data",
    "reconstruct",
    "simulation_study",
    "submodel_tests",
    "validate",
    "write_report",
]
if find_spec("sklearn") is None:  # `import *` and `help` must not need an extra
    __all__.remove("SurvivalRegressor")

# lifelines, pandas and Matplotlib are slow to import, so what needs them loads on first use.
_HOMES = {
    "CompetingRisksFitter": "fitters.multi_state",
    "FamilyFitter": "fitters.univariate",
    "FamilyRegressionFitter": "fitters.regression",
    "GeneralizedGammaRegressionFitter": "fitters.lifelines.drop_in_gamma",
    "LogLogisticAFTFitter": "fitters.lifelines.drop_in_aft",
    "LogNormalAFTFitter": "fitters.lifelines.drop_in_aft",
    "MultiStateFitter": "fitters.multi_state",
    "SurvivalRegressor": "estimator",
    "validate": "analysis.validation",
    "WeibullAFTFitter": "fitters.lifelines.drop_in_aft",
    "backtest": "analysis.extrapolation.backtest",
    "compare": "analysis.comparison.compare",
    "dataset": "data.datasets",
    "export_table": "report.tables",
    "extrapolate": "extrapolation",
    "appraise": "appraisal",
    "illness_death": "analysis.illness_death",
    "life_table": "io.life_tables",
    "likelihood_ratio_test": "analysis.nested",
    "load": "fitters.loading",
    "read_data": "io.reading",
    "reconstruct": "analysis.reconstruction",
    "simulation_study": "analysis.studies.simulation",
    "submodel_tests": "analysis.nested",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name not in __all__ and name not in _HOMES:
        raise AttributeError(f"module 'survgen' has no attribute {name!r}")
    if name == "plotting":
        return import_module("survgen.plotting")
    globals()[name] = getattr(import_module(f"survgen.{_HOMES.get(name, 'fitters.named')}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
