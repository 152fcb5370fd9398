"""Charts of one loan's forecast, beside those of its variants."""

from functools import lru_cache
from typing import NamedTuple

import pandas as pd
import plotly.graph_objects as go

from engine.data.panel import CAUSES
from engine.forecast.loan import LoanForecast
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.loan_tables import MEASURES, Forecasts, measures_of
from engine.reporting.shapes import add_layer, dot_panels
from engine.reporting.style import NEUTRAL, OUTCOME_COLOURS

_LAYERS = {"default": "\\", "prepay": "/", "matured": ".", "open": ""}


class View(NamedTuple):
    quantity: str
    outcomes: tuple[str, ...]
    axis: str
    meaning: str
    stacked: bool = False


_VIEWS = {
    "Prepayment curve": View(
        "curtailment",
        ("smm", "cpr"),
        "Expected speed",
        "The share of its scheduled balance that the loan is expected to pay early, if it is still open: "
        "in that {unit} (SMM), and at an annual rate (CPR).",
    ),
    "Chances": View(
        "curtailment",
        ("none", "partial", "full"),
        "Chance in that {unit}",
        "The chance of each kind of curtailment, if the loan is still open.",
    ),
    "Size": View(
        "curtailment", ("size",), "Share of scheduled balance", "The mean size of a partial curtailment."
    ),
    "Incidence": View(
        "chance", CAUSES, "Chance by that age", "The chance that the loan has ended this way by each age."
    ),
    "Where it ends": View(
        "chance", tuple(_LAYERS), "Chance by that age", "The four chances sum to one at every age.", True
    ),
    "Survival": View(
        "chance",
        ("open",),
        "Chance of being open",
        "The chance that the loan is still on the book at each age.",
    ),
    "Hazard": View(
        "hazard", CAUSES, "Hazard a {unit}", "The rate at which the loan ends this way, if it is still open."
    ),
    "Net survival": View(
        "net_survival",
        CAUSES,
        "Chance of not having ended",
        "The chance of not having ended this way, were it the only way to end.",
    ),
    "Density": View(
        "density",
        CAUSES,
        "Chance in that {unit}",
        "The chance of ending this way at each age, were it the only way to end.",
    ),
}
_MEASURES = MEASURES | {"size": MEASURES["partial"]}


def views_of(forecast: LoanForecast) -> list[str]:
    if "smm" in forecast.running:
        return [name for name, view in _VIEWS.items() if view.quantity == "curtailment" or view.stacked]
    return [name for name, view in _VIEWS.items() if view.quantity != "curtailment"]


def loan_chart(
    name: str, forecasts: Forecasts, unit: str, periods: int | None = None, chosen: str | None = None
) -> Chart:
    """One of `views_of`. Only the first loan and the `chosen` one have bands, so that it stays legible."""
    view, base = _VIEWS[name], next(iter(forecasts.values()))
    given = {outcome for _, outcome in base.draws}
    outcomes = [outcome for outcome in view.outcomes if outcome in given]
    curves = {
        (loan, outcome): forecast.curve(view.quantity, outcome, periods)
        for loan, forecast in forecasts.items()
        for outcome in outcomes
    }
    titles = [style.plain(loan, 24) * (len(forecasts) > 1) for loan in forecasts]
    labels = [_MEASURES[outcome].label for outcome in outcomes]
    figure = go.Figure(_blank(tuple(titles if view.stacked else labels), view.stacked))
    for (loan, outcome), curve in curves.items():
        position, measure = list(forecasts).index(loan), _MEASURES[outcome]
        if view.stacked:
            where = style.in_column(position + 1) | {"showlegend": not position}
            add_layer(
                figure, curve["age"], curve["mean"], measure.label, outcome, _LAYERS[outcome], ".1%", **where
            )
            continue
        alone, banded = len(forecasts) == 1, not position or chosen in (None, loan)
        colour = (
            OUTCOME_COLOURS[measure.outcome]
            if alone
            else style.series_colour(position)
            if position
            else NEUTRAL
        )
        style.add_curve(
            figure,
            curve.rename(columns={"age": "x"})[["x", "mean", *["lower", "upper"] * banded]],
            measure.label if alone else style.plain(loan),
            colour,
            dash="solid" if alone else ("dash", "solid", "dot", "dashdot", "longdash")[position % 5],
            form=".3%" if outcome == "smm" or view.quantity in ("hazard", "density") else ".2%",
            legend=not alone and outcome == outcomes[0],
            **style.in_column(outcomes.index(outcome) + 1),
        )
    style.by_age(figure, unit, view.axis.format(unit=unit), ".3~%")
    table = pd.concat([curve.assign(loan=loan) for (loan, _), curve in curves.items()])
    banded = table["lower"].notna().any() and not view.stacked
    note = view.meaning.format(unit=unit) + " Bands are 95% credible intervals." * bool(banded)
    title = "Cumulative incidence" if name == "Incidence" else name
    return Chart(
        title, note, figure, table[["loan", "outcome", "age", "mean", "lower", "upper"]], loan_level=True
    )


@lru_cache(maxsize=32)
def _blank(titles: tuple[str, ...], shared: bool) -> go.Figure:
    """Copying panels is ten times quicker than laying them out, which a moving slider would wait for."""
    spacing = 0.03 if shared else 0.09
    return style.panels(titles, row_height=310, shared_yaxes=shared, horizontal_spacing=spacing)


def change_chart(forecasts: Forecasts, numbers: pd.DataFrame, horizon: str) -> Chart:
    """Each variant less the unchanged loan, from `variant_numbers`."""
    base, *names = forecasts
    measures = measures_of(forecasts[base])
    shown = [
        name
        for name in ("partial", "full", "cpr", "default", "prepay", "life", "loss", "loss_share")
        if name in measures
    ]
    table = numbers[
        (numbers["horizon"] == horizon) & (numbers["loan"] != base) & numbers["figure"].isin(shown)
    ]
    panels = {
        measures[name].label: (
            style.curve_of(
                table[table["figure"] == name].set_index("loan").reindex(names), "change", "change"
            ),
            OUTCOME_COLOURS[measures[name].outcome],
            "+" + measures[name].axis,
        )
        for name in shown
    }
    banded = table["change_lower"].notna().any()
    note = (
        "Each variant less the unchanged loan."
        + " Lines are 95% credible intervals, taken draw by draw." * bool(banded)
    )
    return Chart(
        f"What each variant changes: {horizon.lower()}",
        note,
        dot_panels(panels, names, guide=True),
        table,
        loan_level=True,
    )
