"""What is taken out of a run, and of the description of its data, for it to travel without its loans."""

import tomllib
from dataclasses import replace
from typing import Any

import tomli_w

from engine.data.covariates import MISSING_LEVEL, POOLED_LEVEL
from engine.data.panel import Panel, PanelInfo
from engine.errors import RunoffError
from engine.forecast.norms import norms_of
from engine.models.base import Model
from engine.models.run import Run
from engine.workspace.run_archive import SUMMARY_TABLES


def obstacle(run: Run) -> str:
    """Why it cannot go without its loans, if it cannot. A new kind of table counts as unsafe."""
    if set(run.tables) <= SUMMARY_TABLES | {"holdout"}:
        return ""
    return (
        f"This model ({run.model.title}) keeps when single loans ended, beside the ranges of their "
        "covariates, so it can be exported only with its loans."
    )


def bare_run(run: Run) -> Run:
    if reason := obstacle(run):
        raise RunoffError(reason)
    model = unnamed(run.model)
    if model != run.model:
        note = "This copy does not name its rare levels, so it speaks of them as ones that the fit never saw."
        model = model.model_copy(update={"warnings": [*model.warnings, note]})
    return replace(
        run, model=model, tables={key: each for key, each in run.tables.items() if key != "holdout"}
    )


def unnamed(model: Model) -> Model:
    """Without the names of rare levels, such as one borrower's employer. It forecasts exactly the same."""

    def strip(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [strip(each) for each in value]
        if not isinstance(value, dict):
            return value
        if value.get("kind") == "category" and value.get("rare"):
            return value | {
                "rare": sorted({each if each == MISSING_LEVEL else POOLED_LEVEL for each in value["rare"]})
            }
        return {key: strip(each) for key, each in value.items()}

    return type(model).model_validate(strip(model.model_dump()))


def bare_info(panel: Panel) -> PanelInfo:
    """The importer's remarks quote ids and cells, and a filter may list ids."""
    mapping = {key: value for key, value in tomllib.loads(panel.info.mapping).items() if key != "filters"}
    emptied: dict[str, Any] = {key: [] for key in ("files", "exclusions", "warnings", "notes")}
    return panel.info.model_copy(
        update=emptied | {"mapping": tomli_w.dumps(mapping), "norms": panel.info.norms or norms_of(panel)}
    )
