"""Charts of one loan's forecast, beside the unchanged loan's."""

from typing import NamedTuple

import pandas as pd

from engine.data.panel import CAUSES
from engine.forecast.loan import LoanForecast
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.style import NEUTRAL, OUTCOME_COLOURS, OUTCOME_LABELS


class View(NamedTuple):
    quantity: str
    outcomes: tuple[str, ...]
    axis: str
    meaning: str


VIEWS = {
    "Cumulative incidence": View(
        "chance", CAUSES, "Chance by that age", "The chance that the loan has ended this way by each age."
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


def loan_chart(view: str, base: LoanForecast, changed: LoanForecast | None, unit: str) -> Chart:
    quantity, outcomes, axis, meaning = VIEWS[view]
    forecasts = {"unchanged": base} if changed is None else {"unchanged": base, "changed": changed}
    table = pd.concat([forecast.curves.assign(loan=name) for name, forecast in forecasts.items()])
    table = table[(table["quantity"] == quantity) & table["outcome"].isin(outcomes)]
    present = list(table["outcome"].unique())
    shown = [outcome for outcome in outcomes if outcome in present]
    figure = style.panels([OUTCOME_LABELS[outcome] for outcome in shown], row_height=320)
    for name in forecasts:
        for column, outcome in enumerate(shown, start=1):
            curve = table[(table["loan"] == name) & (table["outcome"] == outcome)].rename(
                columns={"age": "x"}
            )
            where = style.in_column(column)
            if changed is not None and name == "unchanged":
                style.add_curve(
                    figure, curve, "Unchanged loan", NEUTRAL, dash="dash", legend=column == 1, **where
                )
            else:
                label = OUTCOME_LABELS[outcome] + (", with the changes" if changed is not None else "")
                style.add_curve(
                    figure, curve, label, OUTCOME_COLOURS[outcome], legend=changed is not None, **where
                )
    style.by_age(figure, unit, axis.format(unit=unit), ".3~%")
    columns = ["loan", "outcome", "age", "mean", "lower", "upper"]
    return Chart(
        view,
        meaning + " Bands are 95% credible intervals." * bool(table["lower"].notna().any()),
        figure,
        table[columns],
    )
