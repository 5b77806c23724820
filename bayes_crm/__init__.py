"""Step-stress life tests with a lagged effect and a cure fraction, by Bayes and by MLE.

The names in `__all__` are the public interface. Each is imported when first used, so that
importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_crm.errors import DataError, FitError, FitWarning, ModelError

if TYPE_CHECKING:
    from bayes_crm import datasets
    from bayes_crm.analyses.averaging import average_models
    from bayes_crm.analyses.comparison import compare_estimates, compare_models, nested_test
    from bayes_crm.analyses.evidence import bayes_factor
    from bayes_crm.analyses.fit_table import fit_table
    from bayes_crm.analyses.optimal_plan import plan_test
    from bayes_crm.analyses.plan_demonstration import plan_demonstration
    from bayes_crm.analyses.study import simulation_study
    from bayes_crm.bayes.pymc_models.distribution import CumulativeRisk
    from bayes_crm.data.reader import read
    from bayes_crm.model import Model, load
    from bayes_crm.spec.ramps import Ramps
    from bayes_crm.spec.steps import Steps

__all__ = [
    "CumulativeRisk",
    "DataError",
    "FitError",
    "FitWarning",
    "Model",
    "ModelError",
    "Ramps",
    "Steps",
    "average_models",
    "bayes_factor",
    "compare_estimates",
    "compare_models",
    "datasets",
    "fit_table",
    "load",
    "nested_test",
    "plan_demonstration",
    "plan_test",
    "read",
    "simulation_study",
]

_HOMES = {
    "CumulativeRisk": "bayes.pymc_models.distribution",
    "Model": "model",
    "Ramps": "spec.ramps",
    "Steps": "spec.steps",
    "bayes_factor": "analyses.evidence",
    "average_models": "analyses.averaging",
    "compare_estimates": "analyses.comparison",
    "compare_models": "analyses.comparison",
    "fit_table": "analyses.fit_table",
    "load": "model",
    "nested_test": "analyses.comparison",
    "plan_demonstration": "analyses.plan_demonstration",
    "plan_test": "analyses.optimal_plan",
    "read": "data.reader",
    "simulation_study": "analyses.study",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("bayes_crm.datasets")
    if name == "__version__":
        return import_module("bayes_crm._support.versions").version_of("bayes-crm")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayes_crm' has no attribute {name!r}")
    return getattr(import_module(f"bayes_crm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
