"""Probabilistic danger-zone maps for accidental gas releases. The public names are those in `__all__`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surrogate.emulator.estimator import FieldEmulator
    from surrogate.ensemble.campaign import simulate
    from surrogate.ensemble.importing import import_runs
    from surrogate.ensemble.preflight import check
    from surrogate.ensemble.store import load_runs
    from surrogate.report.document import write_report
    from surrogate.risk.model import load_model
    from surrogate.risk.training import fit
    from surrogate.risk.validation import validate
    from surrogate.solver.run import solve
    from surrogate.study.errors import InputError, SurrogateWarning
    from surrogate.study.study import load_scenarios, load_study

__version__ = "0.1.0"
__all__ = [
    "FieldEmulator",
    "InputError",
    "SurrogateWarning",
    "check",
    "fit",
    "import_runs",
    "load_model",
    "load_runs",
    "load_scenarios",
    "load_study",
    "simulate",
    "solve",
    "validate",
    "write_report",
]
# Loaded on first use: a query must not wait for Warp, PyTorch or scikit-learn.
_HOMES = {
    "FieldEmulator": "emulator.estimator",
    "InputError": "study.errors",
    "SurrogateWarning": "study.errors",
    "fit": "risk.training",
    "load_model": "risk.model",
    "load_runs": "ensemble.store",
    "load_scenarios": "study.study",
    "load_study": "study.study",
    "simulate": "ensemble.campaign",
    "validate": "risk.validation",
    "import_runs": "ensemble.importing",
    "check": "ensemble.preflight",
    "write_report": "report.document",
    "solve": "solver.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'surrogate' has no attribute '{name}'")
    return getattr(import_module(f"surrogate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
