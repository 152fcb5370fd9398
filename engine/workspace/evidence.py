"""Gathering what a pack is written from. What is lacking is computed, and kept as if a page had asked."""

import contextlib
from collections.abc import Sequence

import pandas as pd

from engine.data.panel import Column, Panel
from engine.errors import RunoffError
from engine.forecast.backtest import Backtest, backtest_dates
from engine.forecast.rates import ready_made_for
from engine.forecast.scenario import BASE
from engine.models.run import Run
from engine.progress import Progress, portion, silent
from engine.reporting.pack.content import Shown
from engine.reporting.pack.evidence import Evidence
from engine.reporting.pack.outline import Outline
from engine.validation.comparison import comparable
from engine.validation.validating import ValidationInfo
from engine.workspace import assessments, projections
from engine.workspace.report_items import Item, exhibit_of, list_items
from engine.workspace.store import StoredRun, Workspace

_COMPARING = {"findings", "comparison", "checks", "challengers", "reproduction"}
_VALIDATING = _COMPARING | {"performance", "limits", "outcomes"}
_PROJECTING = {"findings", "outlook", "limits", "checks", "sensitivity", "assumptions", "reproduction"}


def gather(
    workspace: Workspace, runs: Sequence[StoredRun], outline: Outline, progress: Progress = silent
) -> tuple[Evidence, list[str]]:
    """The first run is the subject. Also returns what to tell whoever builds the pack."""
    subject, *others = runs
    data, sections = workspace.find_data(subject.info.data.id), set(outline.chosen_sections)
    evidence = Evidence(
        subject.id,
        subject.title,
        workspace.run(subject.id),
        workspace.panel(data.id),
        data.created,
        outline,
    )
    joins = assessments.subject(subject) == "endings"
    curtailing = next(
        (each for each in others if joins and assessments.subject(each) == "curtailments"), None
    )
    others = [each for each in others if each is not curtailing]
    if sections & _PROJECTING:
        _project(workspace, subject, curtailing, evidence, portion(progress, 0, 0.4))
    if sections & _VALIDATING:
        _validate(workspace, subject, evidence, portion(progress, 0.4, 0.6))
        evidence.backtests = _stored_backtests(workspace, subject, evidence.panel)
    if sections & _COMPARING and evidence.validation:
        _compare(workspace, subject, others, evidence, portion(progress, 0.6, 1))
    if "added" not in sections:
        return evidence, []
    items, warnings = items_for(workspace, subject, outline)
    for item in items:
        carried = not item.belongs_to(subject, data)
        caution = f"Not from this run. Carried over as it stood on {item.added.astimezone():%d %b %Y}."
        try:
            evidence.added.append(
                Shown(exhibit_of(workspace, item), item.source, item.comment, caution * carried)
            )
        except RunoffError as error:
            warnings.append(str(error))
    return evidence, warnings


def items_for(workspace: Workspace, run: StoredRun, outline: Outline) -> tuple[list[Item], list[str]]:
    """Those that the outline names, then the author's own from this run and its data; and what is lacking."""
    (stored, faults), data = list_items(workspace), workspace.find_data(run.info.data.id)
    by_id = {item.id: item for item in reversed(stored)}
    own = [name for name, item in by_id.items() if item.belongs_to(run, data) and _is_own(workspace, item)]
    wanted = [name for name in dict.fromkeys([*outline.added, *own]) if name not in outline.left_out]
    gone = [
        f"The outline names {name!r}, which is no longer in the workspace."
        for name in wanted
        if name not in by_id
    ]
    return [by_id[name] for name in wanted if name in by_id], faults + gone


def scenario_names(workspace: Workspace, run: Run, columns: Sequence[Column]) -> list[str]:
    """Those that an outline can ask for."""
    return list(projections.scenarios_for(workspace, [run], columns))


def _is_own(workspace: Workspace, item: Item) -> bool:
    """With no sign-in, all are."""
    return not workspace.author or item.author in ("", workspace.author)


def _project(
    workspace: Workspace, run: StoredRun, curtailing: StoredRun | None, evidence: Evidence, progress: Progress
) -> None:
    outline, columns = evidence.outline, evidence.panel.info.columns
    runs = [evidence.run, *([workspace.run(curtailing.id)] if curtailing else [])]
    named = (
        None
        if outline.scenarios is None
        else [
            projections.find_scenario(workspace, name, runs, columns)
            for name in dict.fromkeys(outline.scenarios)
            if name != BASE.name
        ]
    )
    order = projections.outlook_order(workspace, run, named, curtailing.id if curtailing else None)
    order = order.model_copy(update={"spec": outline.projection})
    ready_made = [BASE, *ready_made_for(runs, columns)]
    evidence.curtailment = {curtailing.title: runs[1]} if curtailing else {}
    try:
        evidence.projections = projections.projections_of(workspace, order, progress)
        evidence.own_scenarios = [each for each in order.scenarios if each not in ready_made]
    except RunoffError as error:
        if named or curtailing or outline.projection != type(outline.projection)():
            raise  # what was asked for is not dropped quietly
        evidence.obstacles["outlook"] = str(error)


def _validate(workspace: Workspace, run: StoredRun, evidence: Evidence, progress: Progress) -> None:
    spec = evidence.outline.validation
    try:
        evidence.validation = assessments.validation_of(workspace, run, spec, progress)
        evidence.tested = workspace.panel(spec.data) if spec.data else evidence.panel
    except RunoffError as error:
        if spec != type(spec)():
            raise
        evidence.obstacles["validation"] = str(error)
    for path in sorted(workspace.folder.glob(f"assessments/{run.id}-*/info.parquet")):
        with contextlib.suppress(OSError, ValueError, KeyError):  # not a validation, or one of a deleted run
            info = ValidationInfo.model_validate_json(pd.read_parquet(path)["json"][0])
            if assessments.validation_folder(workspace, run, info.spec) == path.parent:
                evidence.stored_validations.append(info)


def _stored_backtests(workspace: Workspace, run: StoredRun, panel: Panel) -> list[Backtest]:
    """Those that the Portfolio page or the command has made."""
    if not any(workspace.folder.glob(f"assessments/{run.id}-*/words.parquet")):
        return []
    orders = [
        projections.Order(run=run.id, backtest=date, refit=refit)
        for date in backtest_dates(panel)
        for refit in (True, False)
    ]
    return [projections.backtest_of(workspace, each) for each in orders if not each.lacking(workspace)]


def _compare(
    workspace: Workspace, run: StoredRun, others: list[StoredRun], evidence: Evidence, progress: Progress
) -> None:
    outline = evidence.outline
    if outline.fit_challengers:
        evidence.unranked += assessments.fit_challengers(workspace, run, portion(progress, 0, 0.7))
        progress = portion(progress, 0.7, 1)
    if outline.fit_challengers or not others:
        others = others + [
            each for each in assessments.challengers_of(workspace, run).values() if each not in others
        ]
    opened = {}
    for each in others:
        try:
            opened[each.id] = workspace.run(each.id)
        except RunoffError as error:  # a damaged rival is no reason to have no pack
            evidence.unranked.append(f"{each.title} could not be measured. {error}")
    others = [each for each in others if each.id in opened]
    validations, faults = assessments.validate_all(workspace, [run, *others], outline.validation, progress)
    alike, reasons = comparable(validations)
    evidence.unranked += [*faults, *reasons.values()]
    rivals = [each for each in others if each.title in alike]
    evidence.rivals = {each.title: alike[each.title] for each in rivals}
    evidence.rival_runs = {each.title: opened[each.id] for each in rivals}
    evidence.loo = {
        each.title: assessments.loo_of(workspace, each)
        for each in (run, *rivals)
        if assessments.loo_folder(workspace, each).exists()
    }
