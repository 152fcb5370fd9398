"""Charts of several runs on the same loans. A run keeps its colour and dash throughout."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from engine.models.run import Run, summarize
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.style import NEUTRAL
from engine.reporting.validation_charts import cause_panels, frame_calibration, measured
from engine.validation.scoring import METRICS, OVERALL
from engine.validation.validating import Validation
from engine.words import count, listing

_SYMBOLS = ("circle", "diamond", "square", "triangle-up", "x", "star", "triangle-down", "cross")
_ODDS = {"better": "#35B0B8", "equal": "#C9CFDA", "worse": "#8E3F6B"}


def _stacked(validations: Mapping[str, Validation], name: str) -> pd.DataFrame:
    tables = {run: each.tables[name] for run, each in validations.items() if name in each.tables}
    return pd.concat(tables, names=["run"]).reset_index(level="run")


def difference_chart(
    validations: Mapping[str, Validation], comparison: pd.DataFrame, metric: str, horizon: int
) -> Chart:
    (first, reference), *others = validations.items()
    info, names = reference.info, [name for name, _ in others]
    table = comparison[
        (comparison["metric"] == metric)
        & comparison["horizon"].isin([horizon, OVERALL])
        & (comparison["run"] != first)
    ]
    figure = cause_panels(info, 36 * len(names) + 70, shared_yaxes=True)
    for column, cause in enumerate(info.causes, start=1):
        mine = table[table["cause"] == cause].assign(row=lambda rows: rows["run"].map(names.index))
        style.add_dots(
            figure,
            style.curve_of(mine, "row", "difference"),
            style.part_colour(cause),
            across=True,
            hovertemplate="%{x:+.4f}<extra></extra>",
            **style.in_column(column),
        )
        style.add_guide(figure, x=0, **style.in_column(column))
    style.label_rows(figure, pd.Series(names))
    side = "right" if METRICS[metric].better > 0 else "left"
    figure.update_layout(showlegend=False).update_xaxes(title_text=f"Difference (to the {side} is better)")
    at = "" if metric == "harrell_c" else f" at {count(horizon, info.unit)}"
    note = (
        f"Each run less {first}, with a 95% confidence interval paired loan by loan. "
        "A line that crosses 0 is no clear difference."
    )
    return measured(info, f"Difference in {METRICS[metric].label}{at}", note, figure, table)


def calibration_overlay(validations: Mapping[str, Validation], horizon: int) -> Chart:
    info, table = (
        next(iter(validations.values())).info,
        _stacked(validations, "calibration").query("horizon == @horizon"),
    )
    figure = cause_panels(info, 380)
    for column, cause in enumerate(info.causes, start=1):
        frame_calibration(figure, table[table["cause"] == cause], column)
        for position, run in enumerate(validations):
            mine = table[(table["cause"] == cause) & (table["run"] == run)]
            figure.add_scatter(
                x=mine["predicted"],
                y=mine["observed"],
                name=style.plain(run),
                legendgroup=run,
                showlegend=column == 1,
                mode="lines+markers",
                line={
                    "color": style.series_colour(position),
                    "width": 1.4,
                    "dash": style.series_dash(position),
                },
                marker={"symbol": _SYMBOLS[position % len(_SYMBOLS)], "size": 7},
                **style.in_column(column),
            )
    note = (
        "Each run's loans in tenths by its own forecast, against their Aalen-Johansen incidence. "
        "Nearer the diagonal is better."
    )
    return measured(info, f"Calibration at {count(horizon, info.unit)}", note, figure, table)


def brier_overlay(validations: Mapping[str, Validation]) -> Chart:
    info, table = next(iter(validations.values())).info, _stacked(validations, "brier")
    table["gain"] = 1 - table["brier"] / table["brier_null"].where(table["brier_null"] > 0)
    measures = {"brier": ("Brier score", ".4f", ".3~f"), "gain": ("Gain over the null model", ".1%", ".1~%")}
    figure = style.panels(
        [
            f"{style.OUTCOME_LABELS[cause]} · {label}"
            for label, _, _ in measures.values()
            for cause in info.causes
        ],
        columns=len(info.causes),
        row_height=270,
    )
    for row, (measure, (_, form, ticks)) in enumerate(measures.items(), start=1):
        figure.update_yaxes(tickformat=ticks, row=row)
        for column, cause in enumerate(info.causes, start=1):
            for position, run in enumerate(validations):
                if len(mine := table[(table["cause"] == cause) & (table["run"] == run)]):
                    curve = pd.DataFrame({"x": mine["period"], "mean": mine[measure]})
                    style.add_curve(
                        figure,
                        curve,
                        style.plain(run),
                        style.series_colour(position),
                        dash=style.series_dash(position),
                        form=form,
                        legend=row == column == 1,
                        row=row,
                        col=column,
                    )
    figure.update_xaxes(title_text=f"Horizon ({info.unit}s)", row=2)
    note = (
        "A lower score is better. The gain, below, "
        "shows the same on a scale where differences can be seen; there higher is better."
    )
    return measured(info, "Brier score by horizon", note, figure, table)


def coefficient_overlay(runs: Mapping[str, Run]) -> Chart | None:
    """None if no run has coefficients."""
    summaries = {name: summarize(run).dropna(subset="hazard_ratio") for name, run in runs.items()}
    if not (having := {name: each for name, each in summaries.items() if len(each)}):
        return None
    table = pd.concat(having, names=["run"]).reset_index()[
        ["run", "parameter", "part", "label", "hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"]
    ]
    (row, labels), parts = pd.factorize(table["label"]), list(table["part"].unique())
    figure = style.panels(
        [style.OUTCOME_LABELS[part] for part in parts],
        row_height=(14 * len(having) + 14) * len(labels) + 50,
        shared_yaxes=True,
        horizontal_spacing=0.04,
    )
    for column, part in enumerate(parts, start=1):
        for slot, run in enumerate(having):
            position = list(runs).index(run)
            mine = table.assign(row=row + 0.7 * ((slot + 0.5) / len(having) - 0.5))[
                (table["run"] == run) & (table["part"] == part)
            ]
            dots = style.curve_of(mine, "row", "hazard_ratio")
            dots[["mean", "lower", "upper"]] = dots[["mean", "lower", "upper"]].clip(1e-3, 1e3)
            style.add_dots(
                figure,
                dots,
                style.series_colour(position),
                across=True,
                symbol=_SYMBOLS[position % len(_SYMBOLS)],
                name=style.plain(run),
                legendgroup=run,
                showlegend=column == 1,
                hovertemplate="×%{x:.3f}",
                **style.in_column(column),
            )
        style.add_guide(figure, x=1, **style.in_column(column))
    style.label_rows(figure, pd.Series(labels))
    low, high = np.log10(
        np.clip([table["hazard_ratio_lower"].min(), table["hazard_ratio_upper"].max()], 1e-3, 1e3)
    )
    style.ratio_axis(figure, min(low, -0.05), max(high, 0.05))
    note = "With 95% intervals: credible for a Bayesian run, and confidence for the others."
    kinds: dict[str, list[str]] = {}
    for name in having:
        kinds.setdefault(runs[name].model.ratios, []).append(name)
    first, *others = kinds
    for kind in others:
        note += f" Those of {listing(kinds[kind])} are {kind.lower()}, which need not agree with the rest."
    figure.update_xaxes(title_text=f"{first.removesuffix('s')} (log scale)")
    return Chart(f"{first} by run", note, figure, table)


def folds_chart(validations: Mapping[str, Validation], odds: pd.DataFrame, negligible: float) -> Chart:
    """`odds` is of one metric at one horizon."""
    (first, reference), names = next(iter(validations.items())), list(odds["run"].unique())
    figure = cause_panels(reference.info, 40 * len(names) + 60, shared_yaxes=True, horizontal_spacing=0.04)
    for column, cause in enumerate(reference.info.causes, start=1):
        mine = odds[odds["cause"] == cause]
        for verdict, colour in _ODDS.items():
            figure.add_bar(
                x=mine[verdict],
                y=mine["run"].map(names.index),
                orientation="h",
                name=verdict.capitalize(),
                legendgroup=verdict,
                showlegend=column == 1,
                marker={"color": colour, "line": {"color": NEUTRAL, "width": 0}},
                text=[f"{chance:.0%}" if chance >= 0.08 else "" for chance in mine[verdict]],
                textposition="inside",
                insidetextanchor="middle",
                hovertemplate="%{x:.1%}",
                width=0.62,
                **style.in_column(column),
            )
    style.label_rows(figure, pd.Series(names), striped=False)
    figure.update_layout(barmode="stack").update_xaxes(
        tickformat=".0%", range=[0, 1], title_text="Probability"
    )
    note = (
        f"The probability that each run is better than {first}, within {negligible:g} of it, or worse, "
        "by the Bayesian correlated t-test."
    )
    return measured(
        reference.info, f"{METRICS[odds['metric'].iloc[0]].label} across folds", note, figure, odds
    )
