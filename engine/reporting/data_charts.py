"""Charts of what a panel shows with no model."""

from typing import Literal

import pandas as pd

from engine.data import observed, profile
from engine.data.calendar import calendar_labels
from engine.data.panel import CAUSES, Panel
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.style import OUTCOME_COLOURS, OUTCOME_DASHES, OUTCOME_LABELS

_THIN = "Periods with very few loans at risk are in the CSV but not drawn."


def incidence_chart(panel: Panel) -> Chart:
    table, figure = observed.cumulative_incidence(panel), style.panels([""], row_height=350)
    for outcome in observed.ENDINGS:
        if panel.info.outcomes[outcome]:
            curve = style.curve_of(table, "age", outcome)
            style.add_curve(
                figure,
                curve,
                OUTCOME_LABELS[outcome],
                OUTCOME_COLOURS[outcome],
                dash=OUTCOME_DASHES[outcome],
            )
    style.by_age(figure, panel.info.unit, "Share of loans ended")
    figure.update_layout(showlegend=True)
    note = (
        "Share of loans that have ended each way by each age (Aalen-Johansen). "
        "Bands are 95% confidence intervals."
    )
    if len(table) and (first := table["age"].iloc[0]) > 1:
        note += f" Few loans are seen before age {first:g}, so the shares are of those that reach it."
    return Chart("Observed cumulative incidence", note, figure, table)


def segment_chart(panel: Panel, name: str | None) -> Chart:
    """Cumulative incidence by the segments of a column, or by vintage if `name` is None."""
    segments = profile.vintages(panel) if name is None else profile.segments(panel, name)
    figure, tables = style.panels([OUTCOME_LABELS[cause] for cause in CAUSES], row_height=360), []
    for position, segment in enumerate(segments.cat.categories):
        among = (segments == segment).to_numpy()
        table = observed.cumulative_incidence(panel, among)
        tables.append(table.assign(segment=segment)[["segment", *table.columns]])
        drawn = _well_observed(table)
        for column, cause in enumerate(CAUSES, start=1):
            style.add_curve(
                figure,
                pd.DataFrame({"x": drawn["age"], "mean": drawn[cause]}),
                style.plain(f"{segment} ({among.sum():,} loans)"),
                style.series_colour(position),
                dash=style.series_dash(position),
                legend=column == 1,
                row=1,
                col=column,
            )
    style.by_age(figure, panel.info.unit, "Share of loans ended")
    if name is None:
        title = "Vintage curves"
        grouping = (
            "year of origination"
            if panel.info.calendar == "dates"
            else "period of origination, as the file counts it"
        )
    else:
        title, grouping = (
            f"Cumulative incidence by {panel.info.column(name).label}",
            "the value that each loan was first seen with",
        )
    return Chart(
        title,
        f"Aalen-Johansen estimates, by {grouping}. {_THIN}",
        figure,
        pd.concat(tables, ignore_index=True),
    )


def speeds_chart(panel: Panel, by: Literal["age", "calendar"]) -> Chart:
    table, unit = observed.speeds(panel, by), panel.info.unit
    if by == "calendar":
        table["period"] = calendar_labels(panel.info, table["period"])
    figure, drawn = style.panels(["Prepayment (CPR)", "Default (CDR)"]), _well_observed(table)
    for column, cause in enumerate(CAUSES, start=1):
        curve, where = style.curve_of(drawn, "period", cause), style.in_column(column)
        style.add_curve(figure, curve, OUTCOME_LABELS[cause], OUTCOME_COLOURS[cause], legend=False, **where)
        if len(drawn) and (highest := drawn[cause].max()):  # the band can be far wider than the line is high
            figure.update_yaxes(range=[0, min(1.0, 1.35 * highest)], **where)
    axis = "loan age" if by == "age" else f"calendar {unit}"
    if by == "age":
        style.by_age(figure, unit, "Annualised rate")
    else:
        figure.update_xaxes(title_text=axis.capitalize())
        figure.update_yaxes(tickformat=".2~%").update_yaxes(title_text="Annualised rate", col=1)
    note = f"Each {unit}'s rate by number of loans, annualised. Bands are 95% confidence intervals. {_THIN}"
    return Chart(f"Observed CPR and CDR by {axis}", note, figure, table)


def distribution_chart(panel: Panel, name: str) -> Chart:
    column, table = panel.info.column(name), profile.distribution(panel, name)
    figure, text = style.panels([""], row_height=260), column.kind == "category"
    figure.add_bar(
        x=table["value"].map(style.plain) if text else table["value"],
        y=table["share"],
        width=table["width"] * 0.94 if "width" in table else None,
        marker_color=style.series_colour(0),
        hovertemplate="%{x}: %{y:.1%}<extra></extra>",
    )
    figure.update_xaxes(title_text=style.plain(column.label), type="category" if text else "linear")
    of = f"loan-{panel.info.unit}s" if column.moving else "loans"
    figure.update_yaxes(title_text=f"Share of {of}", tickformat=".1~%")
    note = f"Share of the {of} that have a value." + " The end bars include the most extreme 0.1%." * (
        "width" in table
    )
    return Chart(f"Distribution of {column.label}", note, figure, table)


def _well_observed(table: pd.DataFrame) -> pd.DataFrame:
    """Without the thin ends, whose noise would set the scale: under 10 loans, or 1% of the peak up to 200."""
    peak = table["at_risk"].max()
    return table[table["at_risk"] >= min(max(10, peak / 100), 200, peak / 5)]
