"""Charts and tables of how well runs forecast curtailments."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from engine.data.calendar import calendar_labels
from engine.data.panel import Panel
from engine.data.smm import annualised
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.curtailment_effects import FULL, PARTIAL
from engine.reporting.metric_tables import number_form
from engine.reporting.style import NEUTRAL, OUTCOME_COLOURS
from engine.reporting.validation_charts import frame_calibration, measured
from engine.validation.comparison import verdicts
from engine.validation.curtailment_findings import size_range
from engine.validation.curtailment_scores import CAUSE, HORIZON, KINDS
from engine.validation.curtailment_tally import COMPONENTS
from engine.validation.results import Validation
from engine.validation.scoring import METRICS
from engine.words import count

METRICS_NOTE = (
    "Brackets hold 95% confidence intervals, with the loan as the unit. MAE is the mean gap between the "
    "observed and predicted curves over their ages, and MRAE is that over the observed curve's mean; "
    "both fall as the test set grows. The log score (higher is better) and the Brier score (lower) are "
    "proper: the true model does best."
)
RANKED = ("log_score", "outcome_brier", "rmse", "auc_partial", "auc_full")
"""The metrics whose differences have an interval."""
_COLOURS = {"none": OUTCOME_COLOURS["open"], "partial": PARTIAL, "full": FULL, "all": PARTIAL}
_RATES = [
    "observed",
    "predicted",
    "predicted_lower",
    "predicted_upper",
    "replicated_lower",
    "replicated_upper",
]
_TASKS = {"log_score": "for the whole distribution, by log score", "rmse": "for mean SMM, by RMSE"}
_FEW_LOANS = 0.05  # of the commonest age's: such points do not set the scale


def validation_charts_for(validation: Validation) -> list[Chart]:
    """In the order for a report."""
    if "distribution" not in validation.tables:
        return [curve_chart(validation)]
    return [curve_chart(validation), distribution_chart(validation), calibration_chart(validation)]


def curve_chart(validation: Validation, component: str = "all", dated: Panel | None = None) -> Chart:
    """By age, or by the calendar of the `dated` panel that was tested on."""
    info, table = validation.info, _curve(validation, component, "calendar" if dated else "age")
    table["period"] = calendar_labels(dated.info, table["period"]) if dated else table["period"]
    figure, colour = style.panels(["SMM", "CPR"], row_height=360), _COLOURS[component]
    for column, rates in enumerate((table, _as_cpr(table, info.periods_per_year)), start=1):
        where, first = style.in_column(column), column == 1
        if rates["replicated_lower"].notna().any():
            edge = {
                "x": rates["period"],
                "mode": "lines",
                "line": {"width": 0},
                "hoverinfo": "skip",
                "legendgroup": "band",
            }
            figure.add_scatter(y=rates["replicated_upper"], showlegend=False, **edge, **where)
            shade = {"fill": "tonexty", "fillcolor": style.faded(NEUTRAL, 0.2), "name": "95% predictive band"}
            figure.add_scatter(y=rates["replicated_lower"], showlegend=first, **shade, **edge, **where)
        style.add_curve(
            figure, style.curve_of(rates, "period", "predicted"), "Predicted", colour, legend=first, **where
        )
        _add_observed(figure, rates, column)
    if dated:
        figure.update_yaxes(tickformat=".2~%").update_xaxes(title_text=f"Calendar {info.unit}")
    else:
        style.by_age(figure, info.unit, "")
    note = "Means over the loans open at each point; CPR is SMM as a yearly rate."
    note += " The narrow band is the prediction's 95% credible interval." * bool(
        table["predicted_lower"].notna().any()
    )
    if table["replicated_lower"].notna().any():
        note += " The grey band allows for the luck of these loans, and should hold 95% of the dots."
    cpr = _as_cpr(table, info.periods_per_year)[_RATES].add_prefix("cpr_")
    title = f"Prepayment curve{f', {COMPONENTS[component].lower()}' * (component != 'all')}"
    return measured(info, title + " by date" * bool(dated), note, figure, pd.concat([table, cpr], axis=1))


def distribution_chart(validation: Validation) -> Chart:
    info, table = validation.info, validation.tables["distribution"]
    sizes = table.iloc[1:-1]
    held = np.flatnonzero((sizes["observed"] > 0) | (sizes["replicated"] > 1e-3 * sizes["replicated"].sum()))
    sizes = sizes.iloc[held[0] : held[-1] + 1] if len(held) else sizes
    names = [
        size_range(*ends).replace("% to ", "–") for ends in zip(sizes["low"], sizes["high"], strict=True)
    ]
    plots = {
        "none": (table.iloc[:1], ["SMM = 0"]),
        "partial": (sizes, names),
        "full": (table.iloc[-1:], ["SMM = 1"]),
    }
    figure = style.panels(
        ["Mass at 0", "Partial curtailments, by size", "Mass at 1"],
        row_height=360,
        column_widths=[0.12, 0.76, 0.12],
    )
    for column, (kind, (rows, labels)) in enumerate(plots.items(), start=1):
        shared = {"showlegend": kind == "partial", **style.in_column(column)}
        bars = {
            "marker_color": style.faded(_COLOURS[kind], 0.55),
            "hovertemplate": "%{y:.3%}",
            "legendgroup": "observed",
        }
        figure.add_bar(x=labels, y=rows["observed"], name="Observed", **bars, **shared)
        style.add_dots(
            figure,
            style.curve_of(rows.assign(label=labels), "label", "replicated"),
            style.series_colour(7),
            symbol="diamond",
            name="Replicated by the model",
            legendgroup="replicated",
            hovertemplate="%{y:.3%}",
            **shared,
        )
    figure.update_layout(hovermode="x unified", bargap=0.15).update_xaxes(type="category")
    figure.update_xaxes(title_text="SMM", col=2).update_yaxes(tickformat=".2~%", rangemode="tozero")
    figure.update_yaxes(title_text=f"Share of {info.unit}s", col=1)
    note = (
        "Bars are what happened. Diamonds are the mean of books drawn from the model for the same loans, "
        "on a line that holds 95% of them. Each plot has its own scale."
    )
    return measured(info, "Distribution of SMM", note, figure, table)


def calibration_chart(validation: Validation) -> Chart:
    info, table = validation.info, validation.tables["calibration"]
    kinds = list(table["outcome"].unique())
    figure = style.panels([KINDS[kind] for kind in kinds], row_height=340)
    for column, kind in enumerate(kinds, start=1):
        mine, where = table[table["outcome"] == kind], style.in_column(column)
        frame_calibration(figure, mine, column)
        if kind == "none":  # it lies near 100%
            both = mine[["predicted", "observed_lower", "observed_upper"]].to_numpy()
            span = [max(both.min() - 0.02, 0), min(both.max() + 0.02, 1)]
            figure.update_xaxes(range=span, **where).update_yaxes(range=span, **where)
        style.add_dots(
            figure,
            style.curve_of(mine, "predicted", "observed"),
            _COLOURS[kind],
            showlegend=False,
            customdata=mine[["cases", "rows"]].to_numpy(),
            hovertemplate=(
                "Forecast %{x:.2%}, observed %{y:.2%}<br>%{customdata[0]:,} of "
                "%{customdata[1]:,}<extra></extra>"
            ),
            **where,
        )
    note = (
        f"{info.unit.capitalize()}s in tenths by each outcome's chance, against how often it came, with a "
        "95% confidence interval that takes the loan as the unit. Dots should lie on the diagonal."
    )
    return measured(info, "Calibration of the three outcomes", note, figure, table)


def curve_overlay(validations: Mapping[str, Validation]) -> Chart:
    info, curves = (
        next(iter(validations.values())).info,
        {run: _curve(each, "all", "age") for run, each in validations.items()},
    )
    figure = style.panels(["SMM", "CPR"], row_height=380)
    for column in (1, 2):
        drawn = {
            run: each if column == 1 else _as_cpr(each, info.periods_per_year) for run, each in curves.items()
        }
        highest = pd.concat([each["predicted"] for each in drawn.values()], axis=1).max(axis=1)
        _add_observed(
            figure,
            next(iter(drawn.values()))[["period", "loans", "observed"]].assign(predicted=highest),
            column,
        )
        for position, (run, rates) in enumerate(drawn.items()):
            style.add_curve(
                figure,
                pd.DataFrame({"x": rates["period"], "mean": rates["predicted"]}),
                style.plain(run),
                style.series_colour(position),
                dash=style.series_dash(position),
                legend=column == 1,
                **style.in_column(column),
            )
    style.by_age(figure, info.unit, "")
    table = pd.concat(curves, names=["run"]).reset_index(level="run")[
        ["run", "period", "loans", "observed", "predicted"]
    ]
    return measured(info, "Prepayment curves by run", "Each run's mean forecast at each age.", figure, table)


def metrics_table(validation: Validation) -> pd.DataFrame:
    rows = {}
    for row in validation.metrics.itertuples():
        form = number_form(row.metric)
        interval = "" if pd.isna(row.se) else f"{row.lower:{form}} to {row.upper:{form}}"
        rows[METRICS[row.metric].label] = f"{row.value:{form}}" + f" ({interval})" * bool(interval)
    order = [metric.label for metric in METRICS.values() if metric.label in rows]
    return pd.Series(rows)[order].to_frame("Value").rename_axis("Measure")


def league_table(comparison: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From `compare`: a row a run and a column a metric, in words; and which cells are best."""
    runs, text, best = pd.Index(comparison["run"].unique(), name="Run"), {}, {}
    for metric in (*RANKED, "mae", "mrae"):
        if len(cells := comparison[comparison["metric"] == metric]):
            cells, label = cells.set_index("run").reindex(runs), METRICS[metric].label
            text[label] = [
                "–" if pd.isna(value) else format(value, number_form(metric)) for value in cells["value"]
            ]
            best[label] = cells["best"].eq(True)
    return pd.DataFrame(text, index=runs), pd.DataFrame(best, index=runs)


def league_verdicts(comparison: pd.DataFrame, unit: str) -> list[str]:
    """By the whole distribution, and by the mean alone, which every model forecasts."""
    ranked = comparison.loc[comparison["best"], "metric"].tolist()
    return [
        verdicts(comparison, metric, unit)[CAUSE].replace(
            f"{METRICS[metric].label} at {count(HORIZON, unit)}", name, 1
        )
        for metric, name in _TASKS.items()
        if metric in ranked
    ]


def _curve(validation: Validation, component: str, axis: str) -> pd.DataFrame:
    table = validation.tables["curve"]
    return table.loc[
        (table["axis"] == axis) & (table["component"] == component), ["period", "loans", *_RATES]
    ].reset_index(drop=True)


def _as_cpr(curve: pd.DataFrame, periods_per_year: int) -> pd.DataFrame:
    return curve.assign(**{name: annualised(curve[name].to_numpy(), periods_per_year) for name in _RATES})


def _add_observed(figure: go.Figure, rates: pd.DataFrame, column: int) -> None:
    figure.add_scatter(
        x=rates["period"],
        y=rates["observed"],
        mode="markers",
        marker={"color": OUTCOME_COLOURS["open"], "size": 5},
        name="Observed",
        legendgroup="observed",
        showlegend=column == 1,
        customdata=rates["loans"],
        hovertemplate="%{y:.2%} of %{customdata:,} loans",
        **style.in_column(column),
    )
    common = rates[rates["loans"] >= _FEW_LOANS * rates["loans"].max()]
    highest = max(np.nanmax(common.filter(_RATES).to_numpy()), rates["predicted"].max(), 1e-6)
    figure.update_yaxes(range=[-0.02 * highest, 1.08 * highest], **style.in_column(column))
