"""Runoff: Bayesian models of how loans end.

The names here are the public API, described in docs/python.md. Everything in the submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from engine.data.importing import Mapping, read_panel
    from engine.data.panel import Panel
    from engine.data.simulate import simulate_book
    from engine.errors import RunoffError
    from engine.forecast.book import predict
    from engine.forecast.choosing import pick_loan
    from engine.forecast.loan import Loan, LoanForecast, predict_loan
    from engine.inference.settings import Sampler
    from engine.models.fitting import fit
    from engine.models.run import Run, summarize
    from engine.models.spec import Spec
    from engine.validation.comparison import compare
    from engine.validation.outside import score
    from engine.validation.spec import ValidationSpec
    from engine.validation.validating import Validation, validate
    from engine.workspace.run_files import load_run, save_run
    from engine.workspace.store import Workspace

__all__ = [
    "Loan",
    "LoanForecast",
    "Mapping",
    "Panel",
    "Run",
    "RunoffError",
    "Sampler",
    "Spec",
    "Validation",
    "ValidationSpec",
    "Workspace",
    "compare",
    "fit",
    "load_run",
    "pick_loan",
    "predict",
    "predict_loan",
    "read_panel",
    "save_run",
    "score",
    "simulate_book",
    "summarize",
    "validate",
]

# Imported on first use, since imports are a large part of a fit's time.
_MODULES = {
    "data.importing": ("Mapping", "read_panel"),
    "data.panel": ("Panel",),
    "data.simulate": ("simulate_book",),
    "errors": ("RunoffError",),
    "forecast.book": ("predict",),
    "forecast.choosing": ("pick_loan",),
    "forecast.loan": ("Loan", "LoanForecast", "predict_loan"),
    "inference.settings": ("Sampler",),
    "models.fitting": ("fit",),
    "models.run": ("Run", "summarize"),
    "models.spec": ("Spec",),
    "validation.comparison": ("compare",),
    "validation.outside": ("score",),
    "validation.spec": ("ValidationSpec",),
    "validation.validating": ("Validation", "validate"),
    "workspace.run_files": ("load_run", "save_run"),
    "workspace.store": ("Workspace",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"engine.{module}"), name)
    raise AttributeError(f"module 'engine' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
