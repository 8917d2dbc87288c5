"""Exact simulation of finite populations, beside their Lotka-Volterra limit.

Start with `load`, `simulate`, `solve` and `compare`. The Mesa model and its agents are in `abm`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ecology.version import __version__

if TYPE_CHECKING:
    from comparison.convergence.compare import compare
    from comparison.convergence.result import Comparison
    from comparison.experiments.runs import Runs
    from comparison.experiments.simulation import simulate
    from comparison.experiments.solution import Solution, solve
    from comparison.extinction.result import Study
    from comparison.extinction.scaling import Scaling
    from comparison.extinction.study import extinction
    from comparison.inference.fitting import fit
    from comparison.inference.methods import Likelihood, likelihood
    from comparison.inference.result import Fit
    from comparison.opening import open
    from comparison.sensitivity.analysis import sensitivity
    from comparison.sensitivity.result import Sensitivity
    from comparison.sweeps.sweep import Sweep, sweep
    from comparison.viability.result import Viability
    from comparison.viability.viable import viable
    from ecology.basics.errors import ModelError
    from ecology.community import Community
    from ecology.loading import load, presets
    from lotka._report import report
    from lotka._sbml import export
    from lotka._terminal import progress
    from ode_reference.theory.prediction import Prediction, predict

__all__ = [
    "Community",
    "Comparison",
    "Fit",
    "Likelihood",
    "ModelError",
    "Prediction",
    "Runs",
    "Scaling",
    "Sensitivity",
    "Solution",
    "Study",
    "Sweep",
    "Viability",
    "__version__",
    "compare",
    "export",
    "extinction",
    "fit",
    "likelihood",
    "load",
    "open",
    "predict",
    "presets",
    "progress",
    "report",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
    "viable",
]

# Each is imported when it is first used, so that the command line starts at once.
_HOMES = {
    "comparison.convergence.compare": ["compare"],
    "comparison.convergence.result": ["Comparison"],
    "comparison.extinction.result": ["Study"],
    "comparison.extinction.scaling": ["Scaling"],
    "comparison.extinction.study": ["extinction"],
    "comparison.inference.fitting": ["fit"],
    "comparison.inference.methods": ["Likelihood", "likelihood"],
    "comparison.inference.result": ["Fit"],
    "comparison.opening": ["open"],
    "comparison.experiments.runs": ["Runs"],
    "comparison.experiments.simulation": ["simulate"],
    "comparison.experiments.solution": ["Solution", "solve"],
    "comparison.sensitivity.analysis": ["sensitivity"],
    "comparison.sensitivity.result": ["Sensitivity"],
    "comparison.sweeps.sweep": ["Sweep", "sweep"],
    "comparison.viability.result": ["Viability"],
    "comparison.viability.viable": ["viable"],
    "ecology.community": ["Community"],
    "ecology.basics.errors": ["ModelError"],
    "ecology.loading": ["load", "presets"],
    "lotka._report": ["report"],
    "lotka._sbml": ["export"],
    "lotka._terminal": ["progress"],
    "ode_reference.theory.prediction": ["Prediction", "predict"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'lotka' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
