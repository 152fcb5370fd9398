"""The views of the Validation page."""

from collections.abc import Callable

import streamlit as st

from dashboard.widgets.behaviour_views import show_dynamic
from dashboard.widgets.chart import show_chart
from dashboard.widgets.pickers import pick_column, view_picker
from dashboard.widgets.text import escape, show_table
from engine.data.panel import OUTCOME_NOUNS, Panel
from engine.reporting import metric_tables, validation_charts
from engine.validation.validating import Validation
from engine.words import count

_MARKS = {
    True: ":green[:material/check_circle:]",
    False: ":red[:material/cancel:]",
    None: ":gray[:material/help:]",
}
_STATES = {True: "passed", False: "failed", None: "unclear"}

View = Callable[[Validation, Panel, str], None]


def show_scope(validation: Validation) -> None:
    in_sample = "**In-sample**, which flatters a flexible model. " * validation.info.in_sample
    st.markdown(f"{in_sample}Measured on {escape(validation.measured_on)}.")


def show_findings(validation: Validation) -> None:
    with st.container(border=True, gap="xsmall"):
        for finding in validation.findings:
            st.markdown(
                f"{_MARKS[finding.passed]} **{finding.check}: "
                f"{_STATES[finding.passed]}.** {escape(finding.sentence)}"
            )


def of_endings(validation: Validation) -> dict[str, View]:
    views: dict[str, tuple[str, View]] = {
        "Summary": ("metrics", _metrics),
        "From later months": ("dynamic", _dynamic),
        "Calibration": ("calibration", _calibration),
        "Actual against predicted": ("by_period", _actual),
        "Stability": ("stability", _stability),
        "Posterior checks": ("predictive", _predictive),
        "Proportional hazards": ("proportionality", _proportionality),
    }
    return {name: view for name, (table, view) in views.items() if len(validation.tables.get(table, []))}


def pick_horizon(validation: Validation) -> int:
    labels = {
        metric_tables.horizon_label(horizon, validation.info.unit): horizon
        for horizon in validation.tables["calibration"]["horizon"].unique()
    }
    return int(labels[view_picker(list(labels), "horizon")])


def _metrics(validation: Validation, panel: Panel, source: str) -> None:
    show_findings(validation)
    note = (
        "Brackets hold 95% confidence intervals. AUC, Gini and C-index say how well loans are ranked, "
        "and the Brier score how close the chances came; all count the other endings as known outcomes. "
        "The two cause-specific measures count them as censoring, as scikit-survival does."
    )
    metrics = validation.metrics.assign(measured_on=validation.measured_on)
    for cause in validation.info.causes:
        show_table(
            metric_tables.metrics_table(metrics, cause, validation.info.unit),
            title=f"Forecasts of {OUTCOME_NOUNS[cause]}",
            note=note * (cause == validation.info.causes[-1]),
            numbers=metrics[metrics["cause"] == cause],
        )
    if len(validation.tables["brier"]):
        show_chart(validation_charts.brier_chart(validation), source)


def _dynamic(validation: Validation, panel: Panel, source: str) -> None:
    show_dynamic({validation.info.title: validation}, source)


def _calibration(validation: Validation, panel: Panel, source: str) -> None:
    horizon = pick_horizon(validation)
    show_chart(validation_charts.calibration_chart(validation, horizon), source)
    columns = st.container(key="stacked").columns(len(validation.info.causes))
    for column, cause in zip(columns, validation.info.causes, strict=True):
        with column:
            table, test = metric_tables.calibration_table(validation, cause, horizon)
            title = f"Calibration for {OUTCOME_NOUNS[cause]} at {count(horizon, validation.info.unit)}"
            groups = validation.tables["calibration"]
            numbers = groups[(groups["cause"] == cause) & (groups["horizon"] == horizon)]
            show_table(table, title=title, note=test, numbers=numbers)


def _actual(validation: Validation, panel: Panel, source: str) -> None:
    dated = ["Calendar", "Vintage"] if panel.info.calendar else []
    by = view_picker(["Age", *dated, *["Segment"] * bool(panel.info.columns)], "by")
    if by in ("Age", "Calendar"):
        show_chart(validation_charts.by_period_chart(validation, panel, by.lower()), source)
    else:
        name = pick_column(panel.info, "Split the loans by") if by == "Segment" else None
        show_chart(validation_charts.by_segment_chart(validation, panel, name), source)


def _stability(validation: Validation, panel: Panel, source: str) -> None:
    show_chart(validation_charts.stability_chart(validation), source)


def _predictive(validation: Validation, panel: Panel, source: str) -> None:
    statistics = {label: name for name, label in validation_charts.STATISTICS.items()}
    check = view_picker(["Replicated incidence", "Coverage", *statistics], "check")
    if check == "Replicated incidence":
        show_chart(
            validation_charts.replicated_chart(validation, paper=st.toggle("In the paper's form")), source
        )
    elif check == "Coverage":
        note = (
            "A right model covers about 95% of times, with residuals of mean 0 and spread 1, "
            "in the second and third forms. "
            "In the paper's form even the true model falls short, the more so the rarer the cause: "
            "the events that are "
            "observed are the early tail of their latent times."
        )
        table, numbers = metric_tables.coverage_table(validation), validation.tables["predictive"]
        show_table(table, title="Coverage of event times", note=note, numbers=numbers)
    else:
        show_chart(validation_charts.predictive_chart(validation, statistics[check]), source)


def _proportionality(validation: Validation, panel: Panel, source: str) -> None:
    show_chart(validation_charts.proportionality_chart(validation), source)
