"""Validations and leave-one-out results, kept in the workspace so that each is computed once.

They can all be made again from the runs and data sets, so the `assessments` folder is safe to delete.
"""

from pathlib import Path

import pandas as pd

from engine.errors import RunoffError
from engine.models.refitting import Order, fit_each
from engine.models.registry import model_class
from engine.models.spec import Spec
from engine.progress import Progress, portion, silent
from engine.validation.loo import leave_one_out
from engine.validation.results import Subject, Validation, ValidationInfo, subject_of
from engine.validation.spec import ValidationSpec
from engine.validation.validating import validate
from engine.workspace.cache import cache_folder, read_tables, write_tables
from engine.workspace.store import StoredRun, Workspace


def subject(run: StoredRun) -> Subject:
    return subject_of(model_class(run.info.spec.model))


def validation_folder(workspace: Workspace, run: StoredRun, spec: ValidationSpec) -> Path:
    """It exists once the validation is made."""
    other = workspace.find_data(spec.data) if spec.data else None
    return cache_folder(workspace, run, f"{spec.model_dump_json(exclude={'data'})} {other and other.created}")


def loo_folder(workspace: Workspace, run: StoredRun) -> Path:
    return cache_folder(workspace, run, "leave one out")


def validation_of(
    workspace: Workspace, run: StoredRun, spec: ValidationSpec, progress: Progress = silent
) -> Validation:
    folder = validation_folder(workspace, run, spec)
    if tables := read_tables(folder):
        return Validation(ValidationInfo.model_validate_json(tables.pop("info")["json"][0]), tables)
    other = workspace.panel(spec.data) if spec.data else None
    made = validate(
        workspace.run(run.id), workspace.panel(run.info.data.id), spec, other=other, progress=progress
    )
    write_tables(
        workspace, folder, made.tables | {"info": pd.DataFrame({"json": [made.info.model_dump_json()]})}
    )
    return made


def loo_of(workspace: Workspace, run: StoredRun, progress: Progress = silent) -> pd.DataFrame:
    folder = loo_folder(workspace, run)
    if tables := read_tables(folder):
        return tables["loans"]
    made = leave_one_out(workspace.run(run.id), workspace.panel(run.info.data.id), progress=progress)
    write_tables(workspace, folder, {"loans": made})
    return made


def challenger_specs(run: StoredRun) -> dict[str, Spec]:
    """Each of the run's challengers, on its holdout and with those of its settings that it reads."""
    spec, specs = run.info.spec, {}
    for name in model_class(spec.model).challengers:
        if name != spec.model:
            keys = {"holdout", "holdout_seed", "scheduler", *model_class(name).keys} - {"sampler"}
            own = {"model": name, "sampler": {"seed": spec.sampler.seed}}
            specs[name] = Spec.from_dict(spec.model_dump(include=keys) | own)
    return specs


def challengers_of(workspace: Workspace, run: StoredRun) -> dict[str, StoredRun]:
    """Those that have been fitted."""
    siblings = [each for each in workspace.runs().entries if each.info.data.id == run.info.data.id]
    return {
        name: each
        for name, spec in challenger_specs(run).items()
        for each in siblings
        if each.info.spec.model_copy(update={"scheduler": spec.scheduler}) == spec
    }


def fit_challengers(workspace: Workspace, run: StoredRun, progress: Progress = silent) -> list[str]:
    """Fit those that are lacking, and return a message for each that this data cannot support."""
    fitted, faults = challengers_of(workspace, run), []
    lacking = {name: spec for name, spec in challenger_specs(run).items() if name not in fitted}
    titles = [model_class(name).title for name in lacking]
    orders = [Order(spec, None, f"{title}: ") for title, spec in zip(titles, lacking.values(), strict=True)]
    outcomes = fit_each(workspace.panel(run.info.data.id), orders, progress)
    for title, outcome in zip(titles, outcomes, strict=True):
        if isinstance(outcome, RunoffError):
            faults.append(f"{title} was not fitted. {outcome}")
        else:
            workspace.add_run(run.info.data.id, outcome)
    return faults


def validate_all(
    workspace: Workspace, runs: list[StoredRun], spec: ValidationSpec, progress: Progress = silent
) -> tuple[dict[str, Validation], list[str]]:
    """By each run's title. A fault in any but the first run becomes a message, so that the rest can be
    compared."""
    validations, faults = {}, []
    for position, run in enumerate(runs):
        part = portion(
            progress, position / len(runs), (position + 1) / len(runs), f"{run.title}: " * (len(runs) > 1)
        )
        try:
            validations[run.title] = validation_of(workspace, run, spec, part)
        except RunoffError as error:
            if position == 0:
                raise
            faults.append(f"{run.title} could not be measured. {error}")
    return validations, faults
