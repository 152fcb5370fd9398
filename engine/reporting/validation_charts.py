"""Charts of how well one run predicts."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from engine.data import profile
from engine.data.calendar import calendar_labels
from engine.data.panel import Panel
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.style import NEUTRAL, OUTCOME_COLOURS, OUTCOME_LABELS
from engine.validation import expected, stability
from engine.validation.predictive import FORMS
from engine.validation.validating import Validation, ValidationInfo
from engine.words import count, p_value

STATISTICS = {
    "p_value": "Predictive p-values",
    "reliability": "Reliability at the observed time",
    "residual": "Standardised residuals",
}
_MOST_POINTS = 45
_BINS = 20


def cause_panels(info: ValidationInfo, row_height: int = 330, **options: Any) -> go.Figure:
    return style.panels([OUTCOME_LABELS[cause] for cause in info.causes], row_height=row_height, **options)


def measured(info: ValidationInfo, title: str, note: str, figure: go.Figure, table: pd.DataFrame) -> Chart:
    """A chart that says which loans it was measured on."""
    return Chart(
        title + " (in-sample)" * info.in_sample, f"{note} Measured on {info.measured_on}.", figure, table
    )


def brier_chart(validation: Validation) -> Chart:
    info, table = validation.info, validation.tables["brier"]
    figure = cause_panels(info, 270)
    for column, cause in enumerate(info.causes, start=1):
        mine, where = table[table["cause"] == cause], style.in_column(column)
        style.add_curve(
            figure,
            style.curve_of(mine, "period", "brier"),
            OUTCOME_LABELS[cause],
            OUTCOME_COLOURS[cause],
            form=".4f",
            **where,
        )
        null = pd.DataFrame({"x": mine["period"], "mean": mine["brier_null"]})
        style.add_curve(
            figure,
            null,
            "One forecast for all",
            NEUTRAL,
            dash="dash",
            form=".4f",
            legend=column == len(info.causes),
            **where,
        )
    style.by_age(figure, info.unit, "Brier score", ".3~f")
    figure.update_xaxes(title_text=f"Horizon ({info.unit}s)")
    return measured(
        info, "Brier score by horizon", "Lower is better. Bands are 95% confidence intervals.", figure, table
    )


def frame_calibration(figure: go.Figure, groups: pd.DataFrame, column: int) -> None:
    """Equal axes, and the diagonal on which a calibrated forecast lies."""
    highest = min(1.0, 1.12 * np.nanmax(groups[["predicted", "observed"]].to_numpy(float), initial=0.001))
    where = style.in_column(column)
    figure.add_scatter(
        x=[0, 1],
        y=[0, 1],
        mode="lines",
        line={"color": NEUTRAL, "width": 1, "dash": "dot"},
        hoverinfo="skip",
        showlegend=False,
        **where,
    )
    figure.update_xaxes(range=[0, highest], tickformat=".1~%", title_text="Forecast", **where)
    figure.update_yaxes(
        range=[0, highest], tickformat=".1~%", title_text="Observed" if column == 1 else None, **where
    )


def calibration_chart(validation: Validation, horizon: int) -> Chart:
    info, table = validation.info, validation.tables["calibration"].query("horizon == @horizon")
    figure = cause_panels(info, 370)
    for column, cause in enumerate(info.causes, start=1):
        mine = table[table["cause"] == cause]
        frame_calibration(figure, mine, column)
        hover = (
            "Forecast %{x:.2%}, observed %{y:.2%}<br>%{customdata[0]:,} events among "
            "%{customdata[1]:,} loans<extra></extra>"
        )
        style.add_dots(
            figure,
            style.curve_of(mine, "predicted", "observed"),
            OUTCOME_COLOURS[cause],
            showlegend=False,
            customdata=mine[["events", "loans"]].to_numpy(),
            hovertemplate=hover,
            **style.in_column(column),
        )
    note = (
        "Loans in tenths by forecast, against each tenth's Aalen-Johansen incidence with its 95% "
        "confidence interval. Dots should lie on the diagonal."
    )
    return measured(info, f"Calibration at {count(horizon, info.unit)}", note, figure, table)


def by_period_chart(validation: Validation, panel: Panel, axis: str) -> Chart:
    """`axis` is "age" or "calendar". Neighbouring periods are joined where there are many."""
    info, sums = validation.info, validation.tables["by_period"].query("axis == @axis")
    year, span = info.periods_per_year, sums["period"].max() - sums["period"].min() + 1
    width = next((width for width in (1, year // 4, year // 2) if span <= width * _MOST_POINTS), year)
    first = 1 if axis == "age" else 0
    table = expected.rates(sums, (sums["period"] - first) // width * width + first, year)
    table["group"] = (
        table["group"] + (width - 1) / 2 if axis == "age" else calendar_labels(panel.info, table["group"])
    )
    thin = table["loan_years"] < min(table["loan_years"].max() / 50, 50)
    name = "loan age" if axis == "age" else f"calendar {info.unit}"
    chart = _rates_chart(
        info,
        table,
        table[~thin],
        name,
        joined=True,
        more=f" Each point spans {count(width, info.unit)}." * (width > 1),
    )
    chart.figure.update_xaxes(title_text=f"Loan age ({info.unit}s)" if axis == "age" else name.capitalize())
    return chart


def by_segment_chart(validation: Validation, panel: Panel, name: str | None) -> Chart:
    """By a column's value when the loan was first seen, or by vintage if `name` is None."""
    info, loans = validation.info, validation.tables["loans"]
    segments = profile.vintages(panel) if name is None else profile.segments(panel, name)
    table = expected.rates(loans, segments.iloc[loans["loan"]], info.periods_per_year)
    drawn = table.assign(group=table["group"].astype(str).map(style.plain))
    chart = _rates_chart(
        info, table, drawn, "vintage" if name is None else panel.info.column(name).label, joined=False
    )
    chart.figure.update_xaxes(type="category")
    return chart


def _rates_chart(
    info: ValidationInfo, table: pd.DataFrame, drawn: pd.DataFrame, by: str, *, joined: bool, more: str = ""
) -> Chart:
    figure = cause_panels(info)
    for column, cause in enumerate(info.causes, start=1):
        mine, where, colour = drawn[drawn["cause"] == cause], style.in_column(column), OUTCOME_COLOURS[cause]
        style.add_dots(
            figure,
            style.curve_of(mine, "group", "actual"),
            NEUTRAL,
            name="Actual",
            legendgroup="actual",
            showlegend=column == 1,
            hovertemplate="%{y:.2%}",
            **where,
        )
        figure.add_scatter(
            x=mine["group"],
            y=mine["predicted"],
            name=f"Predicted {OUTCOME_LABELS[cause].lower()}",
            mode="lines" if joined and len(mine) > 1 else "markers",
            line={"color": colour, "width": 2.2},
            marker={"symbol": "line-ew", "size": 26, "line": {"color": colour, "width": 3}},
            hovertemplate="%{y:.2%}",
            **where,
        )
        figure.update_yaxes(
            range=[0, 1.4 * mine[["actual", "predicted"]].to_numpy().max(initial=1e-4)], **where
        )
    figure.update_layout(hovermode="x unified").update_yaxes(tickformat=".2~%").update_yaxes(
        title_text="Events a year per loan", col=1
    )
    basis = (
        f"Each {info.unit} is predicted from the covariates known when it began"
        if info.follows_covariates
        else "Predictions use the covariates known at the start"
    )
    note = f"{basis}. Actual rates have 95% confidence intervals.{more}"
    return measured(info, f"Actual against predicted by {by}", note, figure, table)


def stability_chart(validation: Validation) -> Chart:
    table = validation.tables["stability"]
    figure, rows = style.panels([""], row_height=28 * len(table) + 30), np.arange(len(table))
    figure.add_bar(
        x=table["psi"],
        y=rows,
        orientation="h",
        name="Index",
        marker_color=style.series_colour(0),
        width=0.55,
        hovertemplate="%{x:.3f}<extra></extra>",
    )
    figure.add_scatter(
        x=table["by_chance"],
        y=rows,
        mode="markers",
        name="Expected by chance",
        marker={"color": NEUTRAL, "symbol": "diamond", "size": 8},
        hovertemplate="%{x:.3f}<extra></extra>",
    )
    for mark in (stability.SHIFTED, stability.CHANGED):
        style.add_guide(figure, x=mark)
    style.label_rows(figure, table["label"])
    figure.update_xaxes(
        title_text="Population stability index", range=[0, 1.1 * max(table["psi"].max(), stability.CHANGED)]
    )
    note = (
        "How far the test loans differ from the training loans. "
        f"Past {stability.SHIFTED} is a moderate shift and past {stability.CHANGED} a large one."
    )
    return measured(
        validation.info,
        "Stability",
        note + " For folds, this is the first." * ("folds" in validation.tables),
        figure,
        table,
    )


def replicated_chart(validation: Validation, *, paper: bool) -> Chart:
    info, table = validation.info, validation.tables["replicated"]
    figure = cause_panels(info, 290)
    for column, cause in enumerate(info.causes, start=1):
        mine, where = table[table["cause"] == cause], style.in_column(column)
        style.add_curve(
            figure,
            style.curve_of(mine, "age", "expected" if paper else "replicated"),
            f"Model, {OUTCOME_LABELS[cause].lower()}",
            OUTCOME_COLOURS[cause],
            **where,
        )
        seen = pd.DataFrame({"x": mine["age"], "mean": mine["observed"]})
        style.add_curve(
            figure, seen, "Observed", NEUTRAL, dash="dash", legend=column == len(info.causes), **where
        )
    style.by_age(figure, info.unit, "Share of loans ended")
    p_values = ", ".join(
        f"p {p_value(p)} for {OUTCOME_LABELS[cause].lower()}"
        for cause, p in table.groupby("cause", sort=False)["p_value"].first().items()
    )
    note = (
        "The band is the 95% credible band of the expected curve. It leaves out chance, "
        "so even a right model's observed curve strays from it."
        if paper
        else "The band holds 95% of the curves from events drawn afresh among the same loans at risk. "
        f"The largest gap has {p_values}."
    )
    return measured(info, "Replicated cumulative incidence", note + _sampled(validation), figure, table)


def predictive_chart(validation: Validation, statistic: str) -> Chart:
    """A row a cause and a column a form, each against what a right model would give."""
    info, points = validation.info, validation.tables["predictive_points"]
    cells = [(cause, form) for cause in info.causes for form in FORMS]
    figure = style.panels(
        [f"{OUTCOME_LABELS[cause]} · {FORMS[form].lower()}" for cause, form in cells],
        columns=len(FORMS),
        row_height=190,
    )
    edges, tables = np.linspace(*((-4, 4) if statistic == "residual" else (0, 1)), _BINS + 1), []
    middles = (edges[1:] + edges[:-1]) / 2
    for position, (cause, form) in enumerate(cells):
        values, where = (
            points.loc[(points["cause"] == cause) & (points["form"] == form), statistic],
            style.cell(position, len(FORMS)),
        )
        share = np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / max(len(values), 1)
        tables.append(pd.DataFrame({"cause": cause, "form": form, statistic: middles, "share": share}))
        figure.add_bar(
            x=middles,
            y=share,
            marker_color=style.faded(OUTCOME_COLOURS[cause], 0.8),
            hovertemplate="%{y:.1%}<extra></extra>",
            **where,
        )
        if statistic != "residual":
            style.add_guide(figure, y=1 / _BINS, **where)
        else:
            style.add_guide(figure, x=0, **where)
    figure.update_layout(showlegend=False, bargap=0.08).update_yaxes(tickformat=".0%")
    ideal = "centre on 0 with a spread of 1" if statistic == "residual" else "are level with the line"
    note = (
        f"Under a right model the bars {ideal}, except in the paper's form, "
        "which even the true model fails: observed events are the early tail of their latent times."
    )
    return measured(
        info, STATISTICS[statistic], note + _sampled(validation), figure, pd.concat(tables, ignore_index=True)
    )


def proportionality_chart(validation: Validation) -> Chart:
    info, table = validation.info, validation.tables["proportionality"]
    row, labels = pd.factorize(table["label"])
    figure = cause_panels(info, 30 * len(labels) + 50, shared_yaxes=True, horizontal_spacing=0.04)
    limits = table[["drift_lower", "drift_upper"]].to_numpy(float)
    reach = float(np.clip(np.nanmax(np.abs(np.log10(np.clip(limits, 1e-9, 1e9))), initial=0), 0.05, 0.7))
    for column, cause in enumerate(info.causes, start=1):
        mine, where = table.assign(row=row)[table["cause"] == cause], style.in_column(column)
        style.add_dots(
            figure,
            style.curve_of(mine, "row", "drift"),
            OUTCOME_COLOURS[cause],
            across=True,
            hovertemplate="×%{x:.3f}<extra></extra>",
            **where,
        )
        text = [style.plain(f"p {p_value(p)}") for p in mine["p_value"]]
        figure.add_scatter(
            x=np.full(len(mine), 10 ** (1.7 * reach)),
            y=mine["row"],
            mode="text",
            text=text,
            textposition="middle left",
            hoverinfo="skip",
            **where,
        )
        style.add_guide(figure, x=1, **where)
    style.label_rows(figure, pd.Series(labels))
    ticks = [float(f"{10 ** (share * reach):.2g}") for share in (-0.9, 0, 0.9)]
    figure.update_layout(showlegend=False).update_xaxes(
        type="log",
        range=[-1.1 * reach, 1.72 * reach],
        tickvals=ticks,
        ticktext=list(map("{:g}".format, ticks)),
        title_text="Change in the hazard ratio as age doubles",
    )
    note = (
        "An effect that holds at every age lies at 1. Lines are 95% confidence intervals; "
        "a category has a test but no single figure."
    )
    return measured(info, "Proportional hazards", note + _sampled(validation), figure, table)


def _sampled(validation: Validation) -> str:
    used = validation.info.checked_loans
    return f" It uses a sample of {used:,} of the loans." * (used < len(validation.tables["loans"]))
