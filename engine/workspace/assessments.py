"""Validations and leave-one-out results, kept in the workspace so that each is computed once.

They can all be made again from the runs and data sets, so the `assessments` folder is safe to delete.
"""

import hashlib
import shutil
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import pandas as pd

from engine import atomic
from engine.errors import RunoffError
from engine.models.registry import CHALLENGERS
from engine.models.spec import Spec
from engine.progress import Progress, portion, silent
from engine.validation.loo import leave_one_out
from engine.validation.spec import ValidationSpec
from engine.validation.validating import Validation, ValidationInfo, validate
from engine.workspace.store import StoredRun, Workspace


def validation_folder(workspace: Workspace, run: StoredRun, spec: ValidationSpec) -> Path:
    """It exists once the validation is made."""
    other = workspace.find_data(spec.data) if spec.data else None
    return _folder(workspace, run, f"{spec.model_dump_json(exclude={'data'})} {other and other.created}")


def loo_folder(workspace: Workspace, run: StoredRun) -> Path:
    return _folder(workspace, run, "leave one out")


def validation_of(
    workspace: Workspace, run: StoredRun, spec: ValidationSpec, progress: Progress = silent
) -> Validation:
    folder = validation_folder(workspace, run, spec)
    if tables := _read(folder):
        return Validation(ValidationInfo.model_validate_json(tables.pop("info")["json"][0]), tables)
    other = workspace.panel(spec.data) if spec.data else None
    made = validate(
        workspace.run(run.id), workspace.panel(run.info.data.id), spec, other=other, progress=progress
    )
    _write(workspace, folder, made.tables | {"info": pd.DataFrame({"json": [made.info.model_dump_json()]})})
    return made


def loo_of(workspace: Workspace, run: StoredRun, progress: Progress = silent) -> pd.DataFrame:
    folder = loo_folder(workspace, run)
    if tables := _read(folder):
        return tables["loans"]
    made = leave_one_out(workspace.run(run.id), workspace.panel(run.info.data.id), progress=progress)
    _write(workspace, folder, {"loans": made})
    return made


def challenger_specs(run: StoredRun) -> dict[str, Spec]:
    """Each challenger on the run's covariates, causes and holdout."""
    shared = run.info.spec.model_dump(
        include={"covariates", "events", "standardize", "holdout", "holdout_seed"}
    )
    return {
        name: Spec.from_dict(shared | {"model": name, "sampler": {"seed": run.info.spec.sampler.seed}})
        for name in CHALLENGERS
        if name != run.info.spec.model
    }


def challengers_of(workspace: Workspace, run: StoredRun) -> dict[str, StoredRun]:
    """Those that have been fitted."""
    siblings = [each for each in workspace.runs().entries if each.info.data.id == run.info.data.id]
    return {
        name: each
        for name, spec in challenger_specs(run).items()
        for each in siblings
        if each.info.spec == spec
    }


def fit_challengers(workspace: Workspace, run: StoredRun, progress: Progress = silent) -> list[str]:
    """Fit those that are lacking, and return a message for each that this data cannot support."""
    fitted, faults = challengers_of(workspace, run), []
    lacking = {name: spec for name, spec in challenger_specs(run).items() if name not in fitted}
    for position, (name, spec) in enumerate(lacking.items()):
        title = CHALLENGERS[name].title
        try:
            workspace.fit(
                run.info.data.id,
                spec,
                progress=portion(
                    progress, position / len(lacking), (position + 1) / len(lacking), f"{title}: "
                ),
            )
        except RunoffError as error:
            faults.append(f"{title} was not fitted. {error}")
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


def _folder(workspace: Workspace, run: StoredRun, what: str) -> Path:
    # A later version may measure more, or better, so it starts afresh.
    digest = hashlib.sha256(f"{run.info.created} {what} {metadata.version('runoff')}".encode()).hexdigest()
    return workspace.folder / "assessments" / f"{run.id}-{digest[:16]}"


def _read(folder: Path) -> dict[str, pd.DataFrame]:
    try:
        return {path.stem: pd.read_parquet(path) for path in folder.glob("*.parquet")}
    except (OSError, ValueError):
        shutil.rmtree(folder, ignore_errors=True)  # damaged, so make it again
        return {}


def _write(workspace: Workspace, folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    with workspace.draft() as draft:
        for name, table in tables.items():
            table.to_parquet(draft / f"{name}.parquet", index=False)
        try:
            atomic.publish(draft, workspace.area("assessments") / folder.name)
        except OSError:
            if not folder.exists():  # else another process has just made the same
                raise
