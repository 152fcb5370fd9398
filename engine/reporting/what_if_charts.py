"""Charts of how a loan's figure answers to its covariates."""

from dataclasses import replace
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from engine.data.covariates import Covariate
from engine.data.panel import Panel
from engine.forecast.choosing import inputs_for, new_loan
from engine.forecast.rates import hazards_of
from engine.forecast.sensitivity import BreakEven, Sensitivity, is_continuous
from engine.models.run import Run
from engine.reporting import style
from engine.reporting.amounts import in_sentence
from engine.reporting.chart import Chart
from engine.reporting.loan_tables import ASSOCIATIONS, MEASURES, in_own_units, label_of, value_text
from engine.reporting.shapes import dot_panels
from engine.reporting.style import ALARM, NEUTRAL, OUTCOME_COLOURS
from engine.words import count

_MOST_ROWS = 14
_REPORT_YEARS = 5


def subject_of(asked: Sensitivity) -> str:
    """The figure and its horizon, as in "chance of default within 5 years"."""
    label, year = (
        MEASURES[asked.figure].label.partition(",")[0],
        12 if asked.run.info.data.unit == "month" else 4,
    )
    chance = asked.figure in ("default", "prepay", "matured", "none", "partial", "full")
    noun = label if label.isupper() else "chance of " * chance + label.lower()
    span = "the loan's life" if asked.horizon is None else count(asked.horizon / year, "year")
    return f"{noun} over {span}"


def tornado_chart(asked: Sensitivity) -> Chart:
    table, measure = asked.tornado(), MEASURES[asked.figure]
    names = list(table["column"].unique())[:_MOST_ROWS]
    table = table[table["column"].isin(names)]
    shown = [
        value_text(asked.varied[name], value)
        for name, value in zip(table["column"], table["value"], strict=True)
    ]
    figure, colour = style.panels([""], row_height=34 * len(names) + 30), OUTCOME_COLOURS[measure.outcome]
    # Two changes of one sign would hide each other, so those share their row.
    rows, signs = table["column"].map(names.index), (table["mean"] > 0).groupby(table["column"])
    shared = signs.transform("size").eq(2) & signs.transform("nunique").eq(1)
    bars = table.assign(
        y=rows + shared * (signs.cumcount() - 0.5) * 0.34, width=0.66 - 0.34 * shared, text=shown
    )
    _add_bars(
        figure, bars, 0, [colour if mean > 0 else style.faded(colour, 0.5) for mean in bars["mean"]], asked
    )
    now = [value_text(asked.varied[name], asked.loan.values.get(name)) for name in names]
    style.label_rows(
        figure,
        [f"{label_of(asked.varied[name])} (now {value})" for name, value in zip(names, now, strict=True)],
    )
    figure.update_xaxes(title_text=f"Change in the {subject_of(asked)}", tickformat="+" + measure.axis)
    note = (
        "One input at a time goes to the value beside its bar: a number by about a standard deviation, and "
        f"derived covariates follow.{_intervals(table)}"
    )
    return Chart(
        f"What moves the {subject_of(asked)}", note, figure, table.assign(value=shown), loan_level=True
    )


def contributions_chart(asked: Sensitivity) -> Chart:
    table, measure = asked.contributions(), MEASURES[asked.figure]
    covariates = {each.column.name: each for each in asked.run.model.covariates()}
    parts = table.iloc[1:-1]
    labels = [
        f"{label_of(each)}: {value_text(each, value)} against {value_text(each, typical)}"
        for each, value, typical in zip(
            map(covariates.__getitem__, parts["column"]), parts["value"], parts["typical"], strict=True
        )
    ]
    labels = ["The typical loan", *labels, "This loan"]
    starts = [0, *table["mean"].cumsum().iloc[: len(parts)], 0]
    text = [
        measure.form(table["mean"].iloc[0]),
        *map(measure.change, parts["mean"]),
        measure.form(table["mean"].iloc[-1]),
    ]
    colour = OUTCOME_COLOURS[measure.outcome]
    colours = [
        NEUTRAL,
        *(colour if mean > 0 else style.faded(colour, 0.5) for mean in parts["mean"]),
        NEUTRAL,
    ]
    figure = style.panels([""], row_height=32 * len(labels) + 30)
    _add_bars(figure, table.assign(y=range(len(table)), width=0.66, text=text), starts, colours, asked)
    style.label_rows(figure, labels)
    subject = subject_of(asked)
    figure.update_xaxes(title_text=subject[0].upper() + subject[1:], tickformat=measure.axis)
    note = (
        "The typical loan has this one's age and contract, and each covariate's median or commonest value. "
        f"The steps are Shapley values, which sum to the difference.{_intervals(table)}"
    )
    numbers = table[["mean", "lower", "upper"]].set_axis(pd.Index(labels, name="step")).reset_index()
    return Chart("What sets this loan apart from the typical one", note, figure, numbers, loan_level=True)


def sweep_chart(
    asked: Sensitivity,
    column: str,
    swept: pd.DataFrame,
    threshold: float | None = None,
    crossing: BreakEven | None = None,
) -> Chart:
    covariate, measure, subject = asked.varied[column], MEASURES[asked.figure], subject_of(asked)
    colour, table = (
        OUTCOME_COLOURS[measure.outcome],
        swept.assign(value=_axis_values(covariate, swept["value"], escaped=False)),
    )
    note = "All else stays as it is, but for derived covariates, which follow."
    if not is_continuous(covariate):
        figure = dot_panels({"": (swept, colour, measure.axis)}, list(table["value"]))
        note += _intervals(swept)
    else:
        figure = style.panels([""])
        style.add_curve(
            figure,
            table.rename(columns={"value": "x"}),
            measure.label,
            colour,
            form=measure.axis,
            legend=False,
        )
        figure.update_xaxes(title_text=style.plain(label_of(covariate)), hoverformat=",.4~r")
        figure.update_yaxes(title_text=measure.label, tickformat=measure.axis, rangemode="tozero")
        if (now := in_own_units(covariate, asked.loan.values.get(column))) is not None:
            style.add_guide(figure, x=now)
            figure.add_annotation(
                x=now, y=1, yref="paper", yanchor="top", xanchor="left", text="This loan", showarrow=False
            )
        note += " The band is a 95% credible interval." * bool(swept["lower"].notna().any())
        if threshold is not None and crossing is not None:
            figure.add_hline(threshold, line={"color": ALARM, "width": 1, "dash": "dash"}, opacity=1)
            note += f" {break_even_sentence(asked, column, threshold, crossing)}"
        if crossing is not None and crossing.value is not None:
            at = {"x": [in_own_units(covariate, crossing.value)], "y": [threshold], "hoverinfo": "skip"}
            figure.add_scatter(
                mode="markers",
                marker={"color": ALARM, "size": 10, "symbol": "diamond"},
                showlegend=False,
                **at,
            )
    return Chart(f"The {subject}, by {_noun(covariate)}", note, figure, table, loan_level=True)


def break_even_sentence(asked: Sensitivity, column: str, threshold: float, crossing: BreakEven) -> str:
    covariate, level = asked.varied[column], MEASURES[asked.figure].form(threshold)
    if crossing.value is None:
        return f"It stays {'above' if crossing.above else 'below'} {level} across this range."
    return (
        f"It is above {level} where {_noun(covariate)} is {'over' if crossing.above else 'under'} "
        f"{value_text(covariate, crossing.value)}."
    )


def break_even_span(covariate: Covariate, crossing: BreakEven) -> str:
    lower, upper = (None if end is None else value_text(covariate, end) for end in crossing[1:3])
    return f"{lower or 'below the range'} to {upper or 'above the range'}"


def map_chart(asked: Sensitivity, across: str, up: str) -> Chart:
    table, measure = asked.surface(across, up), MEASURES[asked.figure]
    x, y = asked.varied[across], asked.varied[up]
    xs, ys = _axis_values(x, table["x"]), _axis_values(y, table["y"])
    width, colour = len(set(ys)), OUTCOME_COLOURS[measure.outcome]
    grid = table[["mean", "lower", "upper"]].to_numpy().reshape(-1, width, 3).transpose(1, 0, 2)
    form, banded = measure.axis, bool(table["lower"].notna().any())
    shared = {
        "x": xs[::width],
        "y": ys[:width],
        "z": grid[..., 0],
        "customdata": grid[..., 1:],
        "colorscale": [[0, style.faded(colour, 0.06)], [1, style.faded(colour, 0.75)]],
        "colorbar": {"tickformat": form, "thickness": 12, "outlinewidth": 0},
        "hovertemplate": f"%{{x}}, %{{y}}: %{{z:{form}}}"
        + f" (%{{customdata[0]:{form}}} to %{{customdata[1]:{form}}})" * banded
        + "<extra></extra>",
    }
    figure, smooth = style.panels([""], row_height=380), is_continuous(x) and is_continuous(y)
    if smooth:
        lines = {"coloring": "heatmap", "showlabels": True, "labelformat": form}
        figure.add_contour(
            contours=lines, line={"color": OUTCOME_COLOURS["open"], "width": 1}, ncontours=10, **shared
        )
    else:
        figure.add_heatmap(**shared)
    now = [asked.loan.values.get(name) for name in (across, up)]
    if None not in now:
        mark = {"symbol": "x", "size": 11, "color": ALARM}
        at = {"x": _axis_values(x, now[:1]), "y": _axis_values(y, now[1:])}
        figure.add_scatter(
            mode="markers", marker=mark, name="This loan", showlegend=True, hoverinfo="name", **at
        )
    for update, covariate in ((figure.update_xaxes, x), (figure.update_yaxes, y)):
        kind = "linear" if is_continuous(covariate) else "category"
        update(title_text=style.plain(label_of(covariate)), type=kind, showgrid=False, hoverformat=",.4~r")
    note = (
        "Over the usual range of each in the data, though few loans may lie in the corners."
        + " Hover for 95% credible intervals." * banded
    )
    numbers = table.assign(
        x=_axis_values(x, table["x"], escaped=False), y=_axis_values(y, table["y"], escaped=False)
    )
    title = f"The {subject_of(asked)}, by {_noun(x)} and {_noun(y)}"
    return Chart(title, note, figure, numbers, loan_level=True)


def sensitivity_charts(run: Run, panel: Panel) -> list[Chart]:
    """For a report: a tornado for each thing that the run models, of a typical new loan."""
    if not run.info.covariates:
        return []
    loan, inputs, hazards = new_loan(run, panel), inputs_for(run, panel), hazards_of([run])
    horizon, charts = _REPORT_YEARS * panel.info.periods_per_year, []
    for figure in ["cpr"] if "curtailment" in hazards else hazards[::-1]:
        chart = tornado_chart(Sensitivity(run, loan, figure, horizon, inputs=inputs))
        charts.append(
            replace(chart, note=f"For a typical new loan. {chart.note} {ASSOCIATIONS}", loan_level=False)
        )
    return charts


def _add_bars(
    figure: go.Figure, bars: pd.DataFrame, starts: Any, colours: list[str], asked: Sensitivity
) -> None:
    """Each with its interval, and its `text` beyond that."""
    form, banded = MEASURES[asked.figure].axis, bars["lower"].notna().any()
    errors = {"array": bars["upper"] - bars["mean"], "arrayminus": bars["mean"] - bars["lower"]}
    figure.add_bar(
        x=bars["mean"],
        y=bars["y"],
        base=starts,
        width=bars["width"],
        orientation="h",
        marker_color=colours,
        error_x=errors | {"color": OUTCOME_COLOURS["open"], "thickness": 1.2, "width": 0},
        customdata=bars[["mean", "lower", "upper"]].to_numpy(),
        hovertemplate=f"%{{customdata[0]:{form}}}"
        + f" (%{{customdata[1]:{form}}} to %{{customdata[2]:{form}}})" * bool(banded)
        + "<extra></extra>",
        showlegend=False,
    )
    rising = bars["mean"] > 0
    ends = bars[["mean", "lower", "upper"]].add(starts, axis=0)
    by_row = ends.groupby(bars["y"])  # the interval of a row's other bar may reach further than one's own
    tips = by_row.transform("max").max(axis=1).where(rising, by_row.transform("min").min(axis=1))
    figure.add_scatter(
        x=tips,
        y=bars["y"],
        mode="text",
        text=[f" {style.plain(text)} " for text in bars["text"]],
        textposition=["middle right" if each else "middle left" for each in rising],
        cliponaxis=False,
        hoverinfo="skip",
        showlegend=False,
    )
    reach = pd.concat([tips, ends["lower"], ends["upper"], pd.Series([0.0])])
    room = 0.13 * max(reach.max() - reach.min(), 1e-9)
    figure.update_xaxes(
        range=[reach.min() - room * (reach.min() < 0 or not rising.all()), reach.max() + room]
    )
    figure.update_layout(barmode="overlay")
    style.add_guide(figure, x=0)


def _noun(covariate: Covariate) -> str:
    return in_sentence(label_of(covariate))


def _axis_values(covariate: Covariate, values: Any, *, escaped: bool = True) -> list[Any]:
    if is_continuous(covariate):
        return [in_own_units(covariate, value) for value in values]
    return [(style.plain if escaped else str)(value_text(covariate, value)) for value in values]


def _intervals(table: pd.DataFrame) -> str:
    return " Lines are 95% credible intervals." * bool(table["lower"].notna().any())
