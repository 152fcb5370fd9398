"""From a panel and a spec to a run."""

import platform
import time
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

from engine.arrays import Mask
from engine.data.holdout import held_out
from engine.data.panel import Panel
from engine.models.base import Model
from engine.models.registry import model_class
from engine.models.run import DataRecord, Run, RunInfo
from engine.models.spec import Spec
from engine.progress import Progress, portion, silent

_LIBRARIES = (
    "runoff",
    "jax",
    "jaxlib",
    "numpyro",
    "arviz",
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "lifelines",
    "scikit-survival",
)


def plan(panel: Panel, spec: Spec, training: Mask | None = None) -> tuple[Model, Mask]:
    """The model as it would be fitted, and the loans that it would be fitted on."""
    if training is None:
        training = ~held_out(panel, spec.holdout, spec.holdout_seed)
    return model_class(spec.model).plan(panel, spec, training), training


def fit(panel: Panel, spec: Spec | str | Path | None = None, *, progress: Progress = silent) -> Run:
    """Fit a model to a panel. `spec` is a `Spec` or the path of a spec file; left out, every default holds.

    A run that did not converge is returned all the same: look at its `converged` and `warnings`.
    """
    if not isinstance(spec, Spec):
        spec = Spec() if spec is None else Spec.read(spec)
    return fit_on(panel, spec, None, progress)


def fit_on(panel: Panel, spec: Spec, training: Mask | None, progress: Progress) -> Run:
    """Fit on the given loans, or on all but the spec's holdout."""
    began = time.perf_counter()
    progress("Preparing the covariates", 0.0)
    model, training = plan(panel, spec, training)
    fitted = model.fit(panel, training, spec.sampler, portion(progress, 0.05, 1.0))
    model = model.model_copy(update={"warnings": model.warnings + fitted.warnings})
    covariates = [covariate.column.name for covariate in model.covariates()]
    info = RunInfo(
        created=datetime.now(UTC),
        spec=spec,
        data=DataRecord(
            fingerprint=panel.fingerprint(covariates),
            unit=panel.info.unit,
            simulated=panel.info.simulated,
            training_loans=int(training.sum()),
            holdout_loans=int((~training).sum()),
        ),
        covariates=covariates,
        convergence=fitted.convergence,
        versions={"python": platform.python_version()}
        | {name: metadata.version(name) for name in _LIBRARIES},
        seconds=time.perf_counter() - began,
    )
    holdout = panel.loans.loc[~training, ["loan_id"]].reset_index(drop=True)
    return Run(info, model, fitted.posterior, fitted.tables | {"holdout": holdout})
