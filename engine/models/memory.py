"""What a fit will need of memory, foreseen from the size of its panel before any of it is read."""

from engine.data.design import default_covariates
from engine.data.panel import Column, Panel
from engine.data.pieces import MOST_ROWS_TO_LEARN_FROM
from engine.errors import RunoffError
from engine.machine import MEMORY_SETTING, memory_at_hand
from engine.models.base import FitsInPieces
from engine.models.registry import model_class
from engine.models.spec import USUAL_KNOTS, Spec
from engine.threads import threads

_LIBRARIES = 400e6
_A_LOAN = 300
_A_ROW = 50
_A_PIECE = 150e6
_USUAL_LEVELS = 4
_HEADROOM = 0.7  # a fit that can stream does so well before memory runs out


def fit_memory(panel: Panel, spec: Spec) -> int:
    """About the most bytes that this process will hold."""
    whole = _held_whole(panel, spec)
    if suits_pieces(spec) and (spec.scheduler or not fits_whole(panel, spec)):
        return min(whole, _held_in_pieces(panel))
    return whole


def reading_memory(panel: Panel, spec: Spec) -> int:
    """About the bytes that it takes to read a spec's columns whole, as validating and projecting do."""
    moving = sum(column.moving for column in _columns(panel, spec))
    return int(_LIBRARIES + _A_LOAN * panel.info.loans + (_A_ROW + 8 * moving) * panel.info.rows)


def fits_whole(panel: Panel, spec: Spec) -> bool:
    return _held_whole(panel, spec) <= _HEADROOM * memory_at_hand()


def suits_pieces(spec: Spec) -> bool:
    """Whether the fit needs only a few passes over the loans, so that they can be on disk or on workers."""
    return (
        issubclass(model_class(spec.model), FitsInPieces)
        and spec.sampler.method in ("auto", "independence")
        and spec.shrinkage != "horseshoe"
    )


def check_memory(panel: Panel, spec: Spec) -> None:
    if warnings := memory_warnings(panel, spec):
        raise RunoffError(warnings[0])


def memory_warnings(panel: Panel, spec: Spec) -> list[str]:
    need, at_hand = fit_memory(panel, spec), memory_at_hand()
    if need <= at_hand:
        return []
    remedy = "Name fewer covariates or import a sample of the loans"
    if suits_pieces(spec):
        remedy = "Import a sample of the loans"
    elif issubclass(model_class(spec.model), FitsInPieces):
        remedy = 'Use the method "auto" and no horseshoe prior, so that the loans can stream from disk'
    return [
        f"This fit needs about {need / 1e9:.1f} GB of memory, and {at_hand / 1e9:.1f} GB is at hand. "
        f"{remedy}; or free some memory. To try all the same, set {MEMORY_SETTING} to more than it needs."
    ]


def _columns(panel: Panel, spec: Spec) -> list[Column]:
    names = set(default_covariates(panel) if spec.all_covariates is None else spec.all_covariates)
    return [column for column in panel.info.columns if column.name in names]


def _held_whole(panel: Panel, spec: Spec) -> int:
    info, columns = panel.info, _columns(panel, spec)
    terms = sum(1 if column.kind == "number" else _USUAL_LEVELS for column in columns)
    terms += (USUAL_KNOTS - 2) * len(spec.spline_knots) + len(spec.interactions or [])
    cost = model_class(spec.model).footprint
    moving = sum(column.moving for column in columns)
    units = info.rows if cost.by == "row" or (cost.by == "interval" and moving) else info.loans
    return reading_memory(panel, spec) + cost.fixed + units * (cost.each + cost.a_term * terms)


def _held_in_pieces(panel: Panel) -> int:
    learning = 2 * _A_ROW * min(panel.info.rows, MOST_ROWS_TO_LEARN_FROM)
    return int(_LIBRARIES + _A_LOAN * panel.info.loans + max(learning, _A_PIECE * threads()))
