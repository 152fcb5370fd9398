"""The views of the Effects page for models of endings, and those that every model shares."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from dashboard.widgets.chart import show_chart, show_grid
from dashboard.widgets.pickers import pick_parameters
from dashboard.widgets.text import bullets, escape
from engine.models.base import BayesianModel
from engine.models.ending import HazardModel
from engine.models.run import Run, summarize, summarize_briefly
from engine.reporting.curve_charts import curve_charts, has_curves
from engine.reporting.effect_charts import baseline_chart, forest_chart, ratio_name
from engine.reporting.prior_charts import prior_posterior_chart
from engine.reporting.tables import first_of_each_part, main_drivers, parameter_titles, part_label
from engine.validation.baseline_shape import shape_tables
from engine.validation.findings import shape_finding

Views = dict[str, Callable[[], None]]


def of_endings(run: Run, source: str) -> Views:
    model, views = run.model, {}

    def ratios() -> None:
        show_chart(forest_chart(run), source)
        show_drivers({model.parts()[part]: lines for part, lines in main_drivers(run).items()}, "clearest")

    def curves() -> None:
        for chart in curve_charts(run):
            show_chart(chart, source)

    if summarize(run)["hazard_ratio"].notna().any():
        views[f"{ratio_name(model)}s"] = ratios
    if has_curves(run):
        views["Curves and interactions"] = curves
    if "observed_hazard" in run.tables and isinstance(model, HazardModel):
        views["Baselines"] = lambda: _baselines(run, model, source)
    return views


def of_parameters(run: Run, source: str) -> Views:
    model, views = run.model, {}
    if isinstance(model, BayesianModel):
        views["Prior and posterior"] = lambda: _priors(run, model, source)
    if len(summarize(run)):
        views["Summary table"] = lambda: _summary(run)
    return views


def show_drivers(drivers: dict[str, list[str]], which: str) -> None:
    for column, (label, lines) in zip(st.columns(len(drivers), border=True), drivers.items(), strict=True):
        column.markdown(
            f"**{escape(label)}: the {which} "
            f"effects**\n\n{bullets(lines) or 'The data cannot tell any effect from none.'}"
        )


def _baselines(run: Run, model: HazardModel, source: str) -> None:
    help_ = (
        "Risky loans leave early and the economy changes, so raw rates by age differ from any one "
        "loan's hazard."
    )
    adjusted = st.toggle("Adjust the observed rates to the average loan", True, help=help_)
    show_chart(baseline_chart(run, model, adjusted=adjusted), source)
    for table in shape_tables(run).values():
        finding = shape_finding(table, run.info.data.unit)
        (st.warning if finding.passed is False else st.caption)(escape(finding.sentence))


def _priors(run: Run, model: BayesianModel, source: str) -> None:
    first = first_of_each_part(model, 3)
    if names := pick_parameters("Parameters", parameter_titles(run), first, f"priors:{source}"):
        show_chart(prior_posterior_chart(run, model, names), source)


def _summary(run: Run) -> None:
    table, number = summarize_briefly(run).reset_index(), st.column_config.NumberColumn
    columns: dict[str, Any] = {"part": "Part", "label": st.column_config.TextColumn("Effect", width=300)}
    if table["hazard_ratio"].notna().any():
        columns |= {
            "hazard_ratio": number(ratio_name(run.model), format="%.3f", help="For the stated change."),
            "hazard_ratio_lower": number("Ratio 2.5%", format="%.3f"),
            "hazard_ratio_upper": number("Ratio 97.5%", format="%.3f"),
        }
    columns |= {
        "mean": number("Mean", format="%.4f", help="Of the parameter, on the scale that was fitted."),
        "sd": number("SD", format="%.4f"),
        "lower": number("2.5%", format="%.4f"),
        "upper": number("97.5%", format="%.4f"),
    }
    show_grid(
        table.assign(part=[part_label(run.model, part) for part in table["part"]]),
        "Summary",
        column_order=columns,
        column_config=columns,
        hide_index=True,
        height=min(35 * len(table) + 38, 900),
        placeholder="",
    )
