"""Charts of what drives risk."""

import math

import numpy as np
import pandas as pd

from engine.forecast.loan import average_loan
from engine.forecast.periods import FORECAST_DRAWS
from engine.models.base import BayesianModel, Model
from engine.models.ending import HazardModel
from engine.models.run import Run, summarize
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.curve_charts import has_curves
from engine.reporting.style import NEUTRAL, OUTCOME_COLOURS, OUTCOME_LABELS

_RATIOS = ["hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"]
_WIDEST_RATIO = 1000.0


def ratio_name(model: Model) -> str:
    """Its `ratios`, short and in the singular."""
    return " ".join(model.ratios.split()[-2:]).capitalize().removesuffix("s")


def forest_chart(run: Run) -> Chart:
    """A plot for each part of the model, side by side on one scale, with a row an effect."""
    table = (
        summarize(run).dropna(subset="hazard_ratio").reset_index()[["parameter", "part", "label", *_RATIOS]]
    )
    # With an interaction in one part alone, the same term has two meanings, and so two rows.
    row, terms = pd.factorize(table["parameter"].str.partition("[")[2] + table["label"])
    parts = {part: label for part, label in run.model.parts().items() if (table["part"] == part).any()}
    figure = style.panels(
        list(parts.values()), row_height=34 * len(terms) + 50, shared_yaxes=True, horizontal_spacing=0.04
    )
    # An effect that the data say nothing of can run to infinity under a flat prior.
    dots = style.curve_of(
        table[_RATIOS].clip(1 / _WIDEST_RATIO, _WIDEST_RATIO).assign(row=row), "row", "hazard_ratio"
    )
    low, high = math.log10(min(dots["lower"].min(), 0.9)), math.log10(max(dots["upper"].max(), 1.1))
    room = 0.52 if len(parts) == 1 else 0.75  # for the figures beside each row
    for column, part in enumerate(parts, start=1):
        mine, where = table["part"] == part, style.in_column(column)
        ratios = table.loc[mine, _RATIOS].to_numpy()
        style.add_dots(
            figure,
            dots[mine],
            style.part_colour(part),
            across=True,
            symbol=np.where((ratios[:, 1] > 1) | (ratios[:, 2] < 1), "circle", "circle-open"),
            customdata=ratios,
            hovertext=table.loc[mine, "label"].map(style.plain),
            hovertemplate="%{hovertext}<br><b>×%{customdata[0]:.3f}</b> (%{customdata[1]:.3f} to "
            "%{customdata[2]:.3f})<extra></extra>",
            **where,
        )
        figure.add_scatter(
            x=np.full(len(ratios), 10 ** (high + (room - 0.02) * (high - low))),
            y=row[mine],
            mode="text",
            text=[f"<b>{_ratio(mid)}</b>  {_ratio(left)}–{_ratio(right)}" for mid, left, right in ratios],
            textposition="middle left",
            textfont_size=12,
            hoverinfo="skip",
            **where,
        )
        style.add_guide(figure, x=1, **where)
    style.ratio_axis(figure, low, high, room=room)
    figure.update_xaxes(title_text=f"{ratio_name(run.model)} (log scale)")
    style.label_rows(figure, table.groupby(row)["label"].first())
    figure.update_layout(showlegend=False)
    dot, line = (
        ("posterior medians", "credible")
        if isinstance(run.model, BayesianModel)
        else ("estimates", "confidence")
    )
    risk = "odds are" if "Odds" in run.model.ratios else "hazard is"
    note = (
        f"How many times higher the {risk} for the stated change, all else equal. Dots are {dot} and "
        f"lines 95% {line} intervals; a hollow dot's interval includes 1, which is no effect."
    )
    if has_curves(run):
        note += " Curves and interactions have charts of their own."
    if table["label"].str.contains(" × ").any():
        note += " A row with × is what one of its two changes does to the ratio of the other."
    return Chart(run.model.ratios, note, figure, table)


def baseline_chart(run: Run, model: HazardModel, *, adjusted: bool = True) -> Chart:
    unit = run.info.data.unit
    curves = average_loan(model, run.posterior.pooled(FORECAST_DRAWS)).curves
    curves, kind = curves[curves["quantity"] == "hazard"], "adjusted" if adjusted else "raw"
    figure, tables = style.panels([OUTCOME_LABELS[cause] for cause in model.causes]), []
    for column, cause in enumerate(model.causes, start=1):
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
        style.add_dots(
            figure,
            seen,
            NEUTRAL,
            name="Observed",
            legendgroup="observed",
            showlegend=column == len(model.causes),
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
