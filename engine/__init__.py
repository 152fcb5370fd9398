"""Runoff: Bayesian models of how loans end.

The names here are the public API, described in docs/python.md. Everything in the submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from engine.startup import without_collection

if TYPE_CHECKING:
    from engine.data.importing import Mapping, read_panel
    from engine.data.panel import Panel
    from engine.data.simulate import simulate_book
    from engine.errors import RunoffError
    from engine.forecast.backtest import Backtest, backtest
    from engine.forecast.book import predict
    from engine.forecast.choosing import pick_loan
    from engine.forecast.dynamic import predict_dynamic
    from engine.forecast.loan import Loan, LoanForecast, predict_loan
    from engine.forecast.projection import Projection, project, weighted_totals
    from engine.forecast.scenario import Move, Scenario
    from engine.forecast.schedule import ProjectionSpec
    from engine.forecast.sensitivity import Sensitivity
    from engine.inference.settings import Sampler
    from engine.models.fitting import fit
    from engine.models.run import Run, summarize
    from engine.models.spec import Spec
    from engine.reporting.pack.outline import Outline
    from engine.validation.comparison import compare
    from engine.validation.outside import score
    from engine.validation.spec import ValidationSpec
    from engine.validation.validating import Validation, validate
    from engine.workspace.exporting import export_run
    from engine.workspace.opening import open_run
    from engine.workspace.packs import write_report
    from engine.workspace.reproducing import Reproduction, reproduce
    from engine.workspace.run_files import load_run, save_run
    from engine.workspace.store import Workspace

__all__ = [
    "Backtest",
    "Loan",
    "LoanForecast",
    "Mapping",
    "Move",
    "Outline",
    "Panel",
    "Projection",
    "ProjectionSpec",
    "Reproduction",
    "Run",
    "RunoffError",
    "Sampler",
    "Scenario",
    "Sensitivity",
    "Spec",
    "Validation",
    "ValidationSpec",
    "Workspace",
    "backtest",
    "compare",
    "export_run",
    "fit",
    "load_run",
    "open_run",
    "pick_loan",
    "predict",
    "predict_dynamic",
    "predict_loan",
    "project",
    "read_panel",
    "reproduce",
    "save_run",
    "score",
    "simulate_book",
    "summarize",
    "validate",
    "weighted_totals",
    "write_report",
]

# Imported on first use, since imports are a large part of a fit's time.
_MODULES = {
    "data.importing": ("Mapping", "read_panel"),
    "data.panel": ("Panel",),
    "data.simulate": ("simulate_book",),
    "errors": ("RunoffError",),
    "forecast.backtest": ("Backtest", "backtest"),
    "forecast.book": ("predict",),
    "forecast.choosing": ("pick_loan",),
    "forecast.dynamic": ("predict_dynamic",),
    "forecast.loan": ("Loan", "LoanForecast", "predict_loan"),
    "forecast.projection": ("Projection", "project", "weighted_totals"),
    "forecast.scenario": ("Move", "Scenario"),
    "forecast.schedule": ("ProjectionSpec",),
    "forecast.sensitivity": ("Sensitivity",),
    "inference.settings": ("Sampler",),
    "models.fitting": ("fit",),
    "models.run": ("Run", "summarize"),
    "models.spec": ("Spec",),
    "reporting.pack.outline": ("Outline",),
    "validation.comparison": ("compare",),
    "validation.outside": ("score",),
    "validation.spec": ("ValidationSpec",),
    "validation.validating": ("Validation", "validate"),
    "workspace.exporting": ("export_run",),
    "workspace.opening": ("open_run",),
    "workspace.packs": ("write_report",),
    "workspace.reproducing": ("Reproduction", "reproduce"),
    "workspace.run_files": ("load_run", "save_run"),
    "workspace.store": ("Workspace",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            with without_collection():
                return getattr(import_module(f"engine.{module}"), name)
    raise AttributeError(f"module 'engine' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
