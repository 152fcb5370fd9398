"""What a job will need of the machine, foreseen from the size of its data."""

import contextlib
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from engine.data.panel import Panel
from engine.errors import RunoffError
from engine.models.memory import fit_memory, reading_memory
from engine.models.premises import settled_spec
from engine.models.registry import model_class
from engine.models.spec import Spec
from engine.threads import threads
from engine.validation.spec import ValidationSpec
from engine.workspace.queue import Need
from engine.workspace.store import Workspace

if TYPE_CHECKING:
    from engine.workspace.jobs import Request

# Work is counted in rows that the independence sampler could fit in the same time.
_MOST_LIGHT_WORK = 2_000_000
_USUAL_STEPS = 4000
_SLOW_MODEL, _SLOW_SAMPLER, _ASSESSING = 10, 50, 5
_A_PROJECTED_LOAN = 40
_BYTES_A_ROW, _IMPORTED_BYTES_A_ROW = 100, 50
_USUAL_MEMORY = 10**9  # an import's, whatever its size
_IMPORT_THREADS = 4
_MOST_FILES = 5000


def need_of(workspace: Workspace, request: "Request") -> Need:
    if request.kind == "import":
        work = _size(request.files) / _IMPORTED_BYTES_A_ROW
        return _need(work, _USUAL_MEMORY, min(threads(), _IMPORT_THREADS))
    if request.kind == "fit":
        panel = workspace.panel(request.data)
        spec = settled_spec(panel, request.spec)
        return _need(_fitting(panel, spec), fit_memory(panel, spec), threads())
    with contextlib.suppress(RunoffError):  # the job itself will say what is missing
        if request.kind == "project":
            return _of_projection(workspace, request.details)
        if request.runs:
            run = workspace.find_run(request.runs[0]).info
            panel = workspace.panel(run.data.id)
            refits = request.kind in ("challengers", "command") or _validation(request).refits
            work = _ASSESSING * _fitting(panel, run.spec) if refits else len(request.runs) * panel.info.rows
            return _need(work, _using_a_run(panel, run.spec), threads())
    return _need(0, _USUAL_MEMORY, 1)


def _need(work: float, memory: int, cores: int) -> Need:
    light = work <= _MOST_LIGHT_WORK
    return Need(1 if light else cores, memory, light)


def _using_a_run(panel: Panel, spec: Spec) -> int:
    return max(fit_memory(panel, spec), reading_memory(panel, spec), _USUAL_MEMORY)


def _validation(request: "Request") -> ValidationSpec:
    if request.kind != "report":
        return request.validation
    from engine.workspace.packs import Order

    return Order.model_validate_json(request.details).outline.validation


def _fitting(panel: Panel, spec: Spec) -> float:
    kind, sampler = model_class(spec.model), spec.sampler
    steps = sampler.draws * sampler.chains if sampler.draws else _USUAL_STEPS
    work = panel.info.rows * max((steps * sampler.thin + (sampler.warmup or 0)) / _USUAL_STEPS, 0.25)
    if sampler.method in ("nuts", "gibbs") or spec.shrinkage == "horseshoe":
        return _SLOW_SAMPLER * work
    return work if "sampler" in kind.keys and "independence" in kind.methods else _SLOW_MODEL * work


def _of_projection(workspace: Workspace, details: str) -> Need:
    from engine.workspace.projections import Order

    order = Order.model_validate_json(details)
    panel, spec = order.panel(workspace), workspace.find_run(order.run).info.spec
    loans = _size([order.tape]) / _BYTES_A_ROW if order.tape else panel.info.loans
    work = _A_PROJECTED_LOAN * loans * len(order.scenarios)
    if order.backtest and order.refit:
        work += _fitting(panel, spec)
    return _need(work, _using_a_run(panel, spec), threads())


def _size(paths: Iterable[Path]) -> int:
    total = 0
    for path in paths:
        with contextlib.suppress(OSError, ValueError):
            for file in islice(path.rglob("*"), _MOST_FILES) if path.is_dir() else [path]:
                total += file.stat().st_size
    return total
