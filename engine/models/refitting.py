"""Several fits that do not depend on one another, as of folds or challengers, side by side on a cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from engine.arrays import Mask
from engine.cluster.connection import Unavailable
from engine.cluster.spread import as_far_as_workers_get, do_without, worth_trying
from engine.data.panel import Panel
from engine.errors import RunoffError
from engine.models.fitting import fit_on
from engine.models.memory import suits_pieces
from engine.models.run import Run
from engine.models.spec import Spec
from engine.progress import Progress, portion, silent


class Order(NamedTuple):
    spec: Spec
    training: Mask | None
    """None for all but the spec's holdout."""
    lead: str = ""
    """Goes before each stage of its progress."""


def refit_all(panel: Panel, orders: Sequence[Order], progress: Progress) -> list[Run]:
    runs = []
    for outcome in fit_each(panel, orders, progress):
        if isinstance(outcome, RunoffError):
            raise outcome
        runs.append(outcome)
    return runs


def fit_each(panel: Panel, orders: Sequence[Order], progress: Progress) -> Iterator[Run | RunoffError]:
    """In order: each run, or why it was refused. Without their cluster, they are fitted here."""
    done = 0
    # A fit in pieces already keeps every worker busy.
    if not all(suits_pieces(order.spec) for order in orders):
        scheduler = orders[0].spec.scheduler
        if scheduler:
            progress("Fitting on the cluster", 0.0)
        for outcome in as_far_as_workers_get(
            lambda order: _here(panel, order, silent), list(orders), scheduler
        ):
            done += 1
            progress("Fitting on the cluster", done / len(orders))
            yield outcome
    for position, order in enumerate(orders[done:], start=done):
        part = portion(progress, position / len(orders), (position + 1) / len(orders), order.lead)
        yield _in_pieces(panel, order, part) or _here(panel, order, part)


def _in_pieces(panel: Panel, order: Order, progress: Progress) -> Run | RunoffError | None:
    if not (order.spec.scheduler and worth_trying(order.spec.scheduler) and suits_pieces(order.spec)):
        return None
    try:
        return fit_on(panel, order.spec, order.training, progress)
    except Unavailable as error:
        do_without(order.spec.scheduler, error)
        return None
    except RunoffError as error:
        return error


def _here(panel: Panel, order: Order, progress: Progress) -> Run | RunoffError:
    try:
        run = fit_on(panel, order.spec.model_copy(update={"scheduler": None}), order.training, progress)
    except RunoffError as error:
        return error
    return replace(run, info=run.info.model_copy(update={"spec": order.spec}))
