"""Charts of what drives risk."""

import math

import numpy as np
import pandas as pd

from engine.forecast.loan import average_loan
from engine.forecast.periods import FORECAST_DRAWS, hazard_model
from engine.models.run import Run, summarize
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.style import NEUTRAL, OUTCOME_COLOURS, OUTCOME_LABELS

_RATIOS = ["hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"]
_WIDEST_RATIO = 1000.0
_TICKS = (
    (0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5),
    (0.33, 0.5, 0.67, 1, 1.5, 2, 3),
    (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20),
    (0.001, 0.01, 0.1, 1, 10, 100, 1000),
)


def forest_chart(run: Run) -> Chart:
    """A plot for each part of the model, side by side on one scale, with a row an effect."""
    table = (
        summarize(run).dropna(subset="hazard_ratio").reset_index()[["parameter", "part", "label", *_RATIOS]]
    )
    term = table["parameter"].str.partition("[")[2]
    row, terms = pd.factorize(term)
    parts = run.model.parts()
    figure = style.panels(
        list(parts.values()), row_height=34 * len(terms) + 50, shared_yaxes=True, horizontal_spacing=0.04
    )
    # An effect that the data say nothing of can run to infinity under a flat prior.
    drawn = (
        table[_RATIOS]
        .clip(1 / _WIDEST_RATIO, _WIDEST_RATIO)
        .set_axis(["ratio", "lower", "upper"], axis=1)
        .assign(row=row)
    )
    low, high = math.log10(min(drawn["lower"].min(), 0.9)), math.log10(max(drawn["upper"].max(), 1.1))
    edge = high + 0.5 * (high - low)  # room for a column of figures
    for column, part in enumerate(parts, start=1):
        mine, colour = table["part"] == part, style.part_colour(part)
        ratio, lower, upper, y = (drawn.loc[mine, name].to_numpy() for name in drawn)
        figure.add_scatter(
            x=ratio,
            y=y,
            mode="markers",
            marker={
                "color": colour,
                "size": 9,
                "symbol": np.where((lower > 1) | (upper < 1), "circle", "circle-open"),
                "line": {"width": 1.5, "color": colour},
            },
            error_x={
                "array": upper - ratio,
                "arrayminus": ratio - lower,
                "color": colour,
                "thickness": 2,
                "width": 0,
            },
            customdata=table.loc[mine, _RATIOS].to_numpy(),
            hovertext=table.loc[mine, "label"].map(style.plain),
            hovertemplate="%{hovertext}<br><b>×%{customdata[0]:.3f}</b> (%{customdata[1]:.3f} to "
            "%{customdata[2]:.3f})<extra></extra>",
            row=1,
            col=column,
        )
        figures = [
            f"<b>{_ratio(mid)}</b>  {_ratio(left)}–{_ratio(right)}"
            for mid, left, right in table.loc[mine, _RATIOS].to_numpy()
        ]
        figure.add_scatter(
            x=np.full(len(y), 10**edge),
            y=y,
            mode="text",
            text=figures,
            textposition="middle left",
            textfont_size=12,
            hoverinfo="skip",
            row=1,
            col=column,
        )
        style.add_guide(figure, x=1, row=1, col=column)
    ticks = next((each for each in _TICKS if 1.2 * math.log10(each[-1]) >= max(-low, high)), _TICKS[-1])
    ticks = tuple(tick for tick in ticks if math.log10(tick) <= high + 0.1 * (high - low))
    figure.update_xaxes(
        type="log",
        range=[low - 0.06 * (high - low), edge + 0.01 * (high - low)],
        tickvals=ticks,
        ticktext=[f"{tick:g}" for tick in ticks],
        title_text="Hazard ratio (log scale)",
    )
    labels = table.groupby(row)["label"].first().map(lambda label: style.plain(label, 46))
    figure.update_yaxes(
        tickvals=labels.index,
        ticktext=labels,
        range=[len(terms) - 0.4, -0.6],
        zeroline=False,
        showgrid=False,
        tickfont_size=13,
    )
    stripe = {
        "type": "rect",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "layer": "below",
        "line": {"width": 0},
        "fillcolor": style.faded(NEUTRAL, 0.09),
    }
    stripes = [stripe | {"y0": y - 0.5, "y1": y + 0.5} for y in range(0, len(terms), 2)]
    figure.layout.shapes = [*stripes, *figure.layout.shapes]
    figure.update_layout(showlegend=False)
    note = (
        "How many times higher the hazard is for the stated change, all else equal. "
        "Dots are posterior medians and "
        "lines 95% credible intervals; a hollow dot's interval includes 1, which is no effect."
    )
    return Chart("Hazard ratios", note, figure, table)


def baseline_chart(run: Run, *, adjusted: bool = True) -> Chart:
    model, unit = hazard_model(run), run.info.data.unit
    curves = average_loan(model, run.posterior.pooled(FORECAST_DRAWS)).curves
    curves, kind = curves[curves["quantity"] == "hazard"], "adjusted" if adjusted else "raw"
    figure, tables = style.panels([OUTCOME_LABELS[cause] for cause in model.causes()]), []
    for column, cause in enumerate(model.causes(), start=1):
        where = style.in_column(column)
        fitted = curves[curves["outcome"] == cause].assign(x=lambda curve: curve["age"] - 0.5)
        bands = run.tables["observed_hazard"]
        seen = style.curve_of(
            bands[bands["cause"] == cause].assign(age=(bands["start"] + bands["stop"]) / 2), "age", kind
        )
        style.add_curve(
            figure,
            fitted,
            f"Fitted, {OUTCOME_LABELS[cause].lower()}",
            OUTCOME_COLOURS[cause],
            form=".3%",
            **where,
        )
        figure.add_scatter(
            x=seen["x"],
            y=seen["mean"],
            mode="markers",
            name="Observed",
            legendgroup="observed",
            showlegend=column == len(model.causes()),
            marker={"color": NEUTRAL, "size": 6},
            error_y={
                "array": seen["upper"] - seen["mean"],
                "arrayminus": seen["mean"] - seen["lower"],
                "color": style.faded(NEUTRAL, 0.6),
                "thickness": 1.2,
                "width": 0,
            },
            customdata=seen["events"],
            hovertemplate="%{y:.3%}, from %{customdata:,} events",
            **where,
        )
        # A band with a handful of loans has an interval that would flatten all the rest.
        highest = max(fitted["upper"].max(), seen.loc[seen["events"] >= 5, "mean"].to_numpy().max(initial=0))
        figure.update_yaxes(range=[0, 1.4 * highest], **where)
        tables += [
            part[["x", "mean", "lower", "upper"]].assign(cause=cause, series=name)
            for name, part in (("fitted", fitted), ("observed", seen))
        ]
    style.by_age(figure, unit, f"Hazard a {unit}", ".3~%")
    observed = (
        "adjusted to that loan, so they should follow the line"
        if adjusted
        else "as counted, so they also reflect the changing mix of loans"
    )
    note = (
        "The line is the average loan's hazard, with its 95% credible band. "
        "Dots are the training loans' rates, "
        f"with 95% confidence intervals, {observed}."
    )
    table = pd.concat(tables, ignore_index=True).rename(columns={"x": "age", "mean": "hazard"})
    return Chart(
        "Baseline hazard against observed",
        note,
        figure,
        table[["cause", "series", "age", "hazard", "lower", "upper"]],
    )


def _ratio(value: float) -> str:
    return (
        f"{value:.2f}"
        if value < 100
        else f"{value:.0f}"
        if value < _WIDEST_RATIO
        else f"&gt;{_WIDEST_RATIO:.0f}"
    )
