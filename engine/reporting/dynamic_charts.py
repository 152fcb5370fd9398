"""Charts and tables of forecasts made from each later month, for one run and between runs."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from engine.data.panel import OUTCOME_NOUNS
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.exhibit import Table
from engine.reporting.style import NEUTRAL, OUTCOME_COLOURS, OUTCOME_LABELS
from engine.validation.dynamic import MEASURES, by_fold, having_dynamics, pairwise_odds, window_differences
from engine.validation.results import Validation
from engine.words import count

_SUMS = {"auc": "C_AUC", "pe": "C_PE"}
_TITLES = ["AUC (higher is better)", "Prediction error (lower is better)"]
_ODDS = {"better": "#5A6B94", "equal": "#C9CED8", "worse": "#C95C9E"}


def exhibits(validations: Mapping[str, Validation]) -> list[Chart | Table]:
    """All that a report shows of these runs, of which the first is its subject."""
    if not (tables := having_dynamics(validations)):
        return []
    found: list[Chart | Table] = []
    for cause in next(iter(tables.values()))["cause"].unique():
        found += [fold_table(validations, cause), start_chart(validations, cause)]
        if len(tables) > 1:
            found.append(window_chart(validations, cause, next(iter(tables))))
            found += [chart] if (chart := odds_chart(validations, cause)) else []
    return found


def fold_table(validations: Mapping[str, Validation], cause: str) -> Table:
    tables = having_dynamics(validations)
    numbers = by_fold(tables).query("cause == @cause")
    runs = list(numbers["run"].unique())
    wide = {
        name: numbers.pivot(index="run", columns="fold", values=name).loc[runs, numbers["fold"].unique()]
        for name in MEASURES
    }
    if len(numbers) > len(runs):
        parts = {
            name: each.rename(columns="Fold {}".format).assign(Average=each.mean(axis=1)).T
            for name, each in wide.items()
        }
        values = pd.concat({_SUMS[name]: part for name, part in parts.items()}, axis=1).rename_axis("Fold")
        best = pd.concat([_best(part, MEASURES[name]) for name, part in parts.items()], axis=1)
        values.columns = [
            f"{measure}: {run}" if len(runs) > 1 else measure for measure, run in values.columns
        ]
    else:
        values = pd.DataFrame({_SUMS[name]: each.iloc[:, 0] for name, each in wide.items()}).rename_axis(
            "Run"
        )
        best = pd.concat([_best(each.T, MEASURES[name]).T for name, each in wide.items()], axis=1)
    note = (
        f"{_scope(validations)} C_AUC (higher is better) and C_PE, "
        "the logarithmic prediction error (lower is better), are "
        "means over those starts, weighted by the share of loans still open. "
        "A loan censored within the window counts as "
        "an event with the chance that the model gives it."
    )
    text = values.map(lambda value: "" if pd.isna(value) else f"{value:.4f}")
    return Table.of_text(
        f"Dynamic forecasts of {OUTCOME_NOUNS[cause]}",
        text,
        best.set_axis(text.columns, axis=1),
        note=note,
        numbers=numbers,
    )


def start_chart(validations: Mapping[str, Validation], cause: str) -> Chart:
    tables, unit = having_dynamics(validations), _unit(validations)
    rows = pd.concat(
        {name: each[each["usual"] & (each["cause"] == cause)] for name, each in tables.items()}, names=["run"]
    )
    means = rows.groupby(["run", "start"], sort=False)[list(MEASURES)].mean().reset_index()
    figure = _lines(means, "start", OUTCOME_COLOURS[cause], ".3f")
    figure.update_xaxes(title_text=f"Forecast made after ({unit}s on record)")
    note = (
        _scope(validations)
        + " Means over the folds." * (rows["fold"].nunique() > 1)
        + " Later starts have fewer loans, and are noisier."
    )
    return Chart(f"{OUTCOME_LABELS[cause]}: accuracy by when the forecast is made", note, figure, means)


def window_chart(validations: Mapping[str, Validation], cause: str, reference: str) -> Chart:
    tables, unit = having_dynamics(validations), _unit(validations)
    gaps = window_differences(tables, reference).query("cause == @cause and run != @reference")
    figure = _lines(gaps, "window", None, "+.4f", order=list(tables))
    for column in (1, 2):
        style.add_guide(figure, y=0, **style.in_column(column))
    figure.update_xaxes(title_text=f"Window ({unit}s)").update_yaxes(title_text="Difference", col=1)
    start = count(tables[reference]["start"].min(), unit)
    note = (
        f"Each run less {reference}, for forecasts made after {start} on record. "
        f"Measured on {_first(validations).measured_on}."
    )
    return Chart(f"{OUTCOME_LABELS[cause]}: differences by the length of the window", note, figure, gaps)


def odds_chart(validations: Mapping[str, Validation], cause: str, negligible: float = 0.01) -> Chart | None:
    """None without two runs and several folds."""
    odds, runs = pairwise_odds(by_fold(having_dynamics(validations)), negligible), list(validations)
    odds = odds[(odds["cause"] == cause) & (odds["run"].map(runs.index) < odds["rival"].map(runs.index))]
    if odds.empty:
        return None
    row, pairs = pd.factorize(odds["run"] + " against " + odds["rival"])
    figure = style.panels(
        list(_SUMS.values()), row_height=46 * len(pairs) + 60, shared_yaxes=True, horizontal_spacing=0.04
    )
    for column, measure in enumerate(MEASURES, start=1):
        mine = (odds["measure"] == measure).to_numpy()
        for verdict, colour in _ODDS.items():
            chances = odds.loc[mine, verdict]
            figure.add_bar(
                x=chances,
                y=row[mine],
                orientation="h",
                name=verdict.capitalize(),
                legendgroup=verdict,
                showlegend=column == 1,
                marker={"color": colour, "line": {"color": NEUTRAL, "width": 0}},
                width=0.62,
                hovertemplate="%{x:.1%}",
                text=[f"{chance:.0%}" if chance >= 0.08 else "" for chance in chances],
                textposition="inside",
                insidetextanchor="middle",
                **style.in_column(column),
            )
    style.label_rows(figure, pairs, striped=False)
    figure.update_layout(barmode="stack").update_xaxes(
        tickformat=".0%", range=[0, 1], title_text="Probability"
    )
    note = (
        f"The probability that the first run of each pair is better, within {negligible:g} of the second, "
        "or worse, by the Bayesian correlated t-test."
    )
    return Chart(f"{OUTCOME_LABELS[cause]}: are the differences real?", note, figure, odds)


def _lines(
    table: pd.DataFrame, x: str, alone: str | None, form: str, order: list[str] | None = None
) -> go.Figure:
    figure, runs = style.panels(_TITLES, row_height=280), order or list(table["run"].unique())
    for run, rows in table.groupby("run", sort=False):
        position = runs.index(run)
        colour = alone if alone and len(runs) == 1 else style.series_colour(position)
        for column, measure in enumerate(MEASURES, start=1):
            curve = pd.DataFrame({"x": rows[x], "mean": rows[measure]}).dropna().sort_values("x")
            legend = column == 1 and len(runs) > 1
            style.add_curve(
                figure,
                curve,
                style.plain(run),
                colour,
                dash=style.series_dash(position),
                form=form,
                legend=legend,
                **style.in_column(column),
            )
    if table["auc"].isna().all():
        where = {"xref": "x domain", "yref": "y domain", "x": 0.5, "y": 0.5}
        figure.add_annotation(
            text="Not estimable: no loan ended this way in a window", showarrow=False, **where
        )
    return figure


def _best(values: pd.DataFrame, sign: int) -> pd.DataFrame:
    """In each row, if there is a rival."""
    return (sign * values).eq((sign * values).max(axis=1), axis=0) & (values.shape[1] > 1)


def _first(validations: Mapping[str, Validation]) -> Validation:
    return next(each for each in validations.values() if "dynamic" in each.tables)


def _unit(validations: Mapping[str, Validation]) -> str:
    return _first(validations).info.unit


def _scope(validations: Mapping[str, Validation]) -> str:
    usual, unit = _first(validations).tables["dynamic"].query("usual"), _unit(validations)
    first, last = usual["start"].min(), usual["start"].max()
    when = count(first, unit) if first == last else f"{first} to {last} {unit}s"
    window = count(usual["window"].max(), unit)
    return f"Forecasts of the next {window}, made after {when} of each loan's record."
