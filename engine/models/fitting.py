"""From a panel and a spec to a run."""

import time
from datetime import UTC, datetime
from pathlib import Path

from engine.arrays import Mask
from engine.cluster.connection import check_ready
from engine.data.holdout import held_out
from engine.data.panel import CAUSES, Panel
from engine.errors import RunoffError
from engine.models.base import FitsInPieces, Model
from engine.models.doubts import AGE_IS_CALENDAR
from engine.models.ending import EndingModel
from engine.models.memory import check_memory, fits_whole, suits_pieces
from engine.models.premises import library_versions, settled_spec
from engine.models.registry import default_model, model_class
from engine.models.run import DataRecord, Run, RunInfo
from engine.models.spec import Spec
from engine.progress import Progress, portion, silent
from engine.words import listing


def plan(panel: Panel, spec: Spec, training: Mask | None = None) -> tuple[Model, Mask]:
    """The model as it would be fitted, and the loans that it would be fitted on."""
    if training is None:
        training = ~held_out(panel, spec.holdout, spec.holdout_seed)
    kind = model_class(spec.model)
    spec.refuse_unread(kind.keys)
    if "sampler" in kind.keys and spec.sampler.method not in kind.methods:
        raise RunoffError(
            f"The {spec.model!r} model has no method {spec.sampler.method!r}. "
            f"Its methods are {listing(map(repr, kind.methods))}."
        )
    try:
        model = kind.plan(panel, spec, training)
    except RunoffError as error:
        if kind.parts_for(panel) or not model_class(other := default_model(panel)).parts_for(panel):
            raise
        raise RunoffError(f'{error} These data suit model = "{other}".') from None
    for column in map(panel.info.column, model.columns() if isinstance(model, EndingModel) else []):
        if column.role == "smm" and not column.lagged:
            raise RunoffError(
                f"{column.name!r} is each period's own SMM, which is 1 for a payoff, "
                "so it cannot forecast one."
            )
    warnings = _unread(spec, kind) + model.warnings + _one_vintage(panel, model, training)
    return model.model_copy(update={"warnings": warnings}), training


def _one_vintage(panel: Panel, model: Model, training: Mask) -> list[str]:
    """A warning where age stands in for the calendar, and no covariate follows the economy."""
    loans, year = panel.loans.loc[training, ["origination", "exit"]], panel.info.periods_per_year
    first, last = loans["origination"].quantile([0.05, 0.95])
    columns = [covariate.column for covariate in model.covariates()]
    follows_economy = any(column.moving and not column.behavioural for column in columns)
    if follows_economy or not (last - first < year and loans["exit"].max() > 2 * year):
        return []
    return [
        f"Nine in ten of these loans were made within one year, so their {AGE_IS_CALENDAR}, and no "
        "covariate follows the economy. The risk by age holds those years' rates and prices: it is a poor "
        "guide to later years or to another vintage."
    ]


def _unread(spec: Spec, kind: type[Model]) -> list[str]:
    """A warning of the keys that were set and change nothing, as when the spec names the wrong model."""
    read = {"model", "holdout", "holdout_seed", "scheduler", "sampler", *kind.keys}
    if "spline" not in map(spec.baseline_for, CAUSES):
        read.discard("baseline_knots")
    keys = [
        f"`{key}`"
        for key, field in Spec.model_fields.items()
        if key not in read and getattr(spec, key) != field.default
    ]
    return [f"The spec sets {listing(keys)}, which this {spec.model!r} model does not read."] if keys else []


def fit(panel: Panel, spec: Spec | str | Path | None = None, *, progress: Progress = silent) -> Run:
    """Fit a model to a panel. `spec` is a `Spec` or the path of a spec file; left out, every default holds.

    A run that did not converge is returned all the same: look at its `converged` and `warnings`.
    """
    return fit_on(panel, settled_spec(panel, spec), None, progress)


def fit_on(panel: Panel, spec: Spec, training: Mask | None, progress: Progress) -> Run:
    """Fit on the given loans, or on all but the spec's holdout."""
    began = time.perf_counter()
    progress("Preparing the covariates", 0.0)
    check_memory(panel, spec)
    whole = fits_whole(panel, spec)
    if spec.scheduler:
        check_ready(spec.scheduler)
    model, training = plan(panel, spec, training)
    fitting = portion(progress, 0.05, 1.0)
    if isinstance(model, FitsInPieces) and suits_pieces(spec) and (spec.scheduler or not whole):
        fitted = model.fit_in_pieces(panel, training, spec, fitting, fits_whole=whole)
    else:
        fitted = model.fit(panel, training, spec.sampler, fitting)
    model = model.model_copy(update={"warnings": model.warnings + fitted.warnings})
    info = RunInfo(
        created=datetime.now(UTC),
        spec=spec,
        data=DataRecord(
            fingerprint=panel.fingerprint(model.columns()),
            unit=panel.info.unit,
            simulated=panel.info.simulated,
            training_loans=int(training.sum()),
            holdout_loans=int((~training).sum()),
        ),
        covariates=[covariate.column.name for covariate in model.covariates()],
        convergence=fitted.convergence,
        versions=dict(library_versions()),
        seconds=time.perf_counter() - began,
    )
    holdout = panel.loans.loc[~training, ["loan_id"]].reset_index(drop=True)
    return Run(info, model, fitted.posterior, fitted.tables | {"holdout": holdout})
