"""What the Data, Fit, Effects, Validation and Compare pages show of curtailments."""

from collections.abc import Callable

import pandas as pd
import streamlit as st

from dashboard import stored
from dashboard.widgets.chart import show_chart
from dashboard.widgets.comparison_views import Comparison
from dashboard.widgets.effect_views import Views, show_drivers
from dashboard.widgets.pickers import view_picker
from dashboard.widgets.spec_form import kept
from dashboard.widgets.text import escape, show_table, show_warnings
from dashboard.widgets.validation_views import View, show_findings
from engine.data.panel import Panel
from engine.data.smm import TOLERANCE, smm_census, smm_columns, smm_warnings
from engine.models.run import Run, summarize
from engine.reporting import curtailment_checks, curtailment_effects
from engine.validation.curtailment_scores import HORIZON
from engine.validation.curtailment_tally import COMPONENTS
from engine.validation.results import Validation
from engine.workspace.store import StoredData


def show_census(census: pd.DataFrame, unit: str) -> None:
    text, note = curtailment_effects.census_table(census, unit), census["source"].iloc[0]
    show_table(text, title=f"Every {unit} of the data set", note=note, numbers=census)


def tolerance_field(start: float, key: str) -> float:
    help_ = (
        "Extra principal up to this amount counts as none. Rounded payments and interest by the day "
        "make small differences that are no curtailment."
    )
    label = "Tolerance, in the balance's currency"
    return st.number_input(label, 0.0, None, float(start), 5.0, "%g", help=help_, **kept(key, "tolerance"))


def show_observed(data: StoredData, source: str) -> None:
    tolerance = TOLERANCE
    if "smm" not in smm_columns(data.info):
        with st.columns(3)[0]:
            tolerance = tolerance_field(TOLERANCE, f"data:{data.id}")
    show_warnings(stored.from_panel(data, smm_warnings, tolerance))
    census = stored.from_panel(data, smm_census, tolerance)
    if census.loc[census["used"], "rows"].any():
        show_chart(stored.from_panel(data, curtailment_effects.observed_chart, tolerance), source)
    show_census(census, data.info.unit)


def effects(run: Run, source: str) -> Views:
    def in_words() -> None:
        show_chart(curtailment_effects.effects_chart(run), source)
        show_drivers(curtailment_effects.main_drivers(run), "largest")

    views: Views = {"Effects": in_words} if len(run.tables["effects"]) else {}
    views["By age"] = lambda: show_chart(curtailment_effects.age_chart(run), source)
    if len(summarize(run)):
        views["Coefficients"] = lambda: show_chart(curtailment_effects.coefficients_chart(run), source)
    return views | {"Data used": lambda: show_census(run.tables["census"], run.info.data.unit)}


def checks(validation: Validation) -> dict[str, View]:
    views: dict[str, View] = {"Summary": _summary, "Prepayment curve": _curve}
    if "distribution" in validation.tables:
        views["Distribution"] = lambda each, _, source: show_chart(
            curtailment_checks.distribution_chart(each), source
        )
        views["Calibration"] = lambda each, _, source: show_chart(
            curtailment_checks.calibration_chart(each), source
        )
    return views


def _summary(validation: Validation, panel: Panel, source: str) -> None:
    show_findings(validation)
    show_table(
        curtailment_checks.metrics_table(validation),
        title="Forecasts of SMM",
        note=curtailment_checks.METRICS_NOTE,
        numbers=validation.metrics.assign(measured_on=validation.measured_on),
    )


def _curve(validation: Validation, panel: Panel, source: str) -> None:
    curves = validation.tables["curve"]
    components = {COMPONENTS[name]: name for name in curves["component"].unique()}
    with st.container(horizontal=True):
        component = components[view_picker(list(components), "component")] if len(components) > 1 else "all"
        dated = (curves["axis"] == "calendar").any() and view_picker(
            ["By age", "By date"], "axis"
        ) == "By date"
    show_chart(curtailment_checks.curve_chart(validation, component, panel if dated else None), source)


class CurtailmentComparison(Comparison):
    takes_outside_forecasts = False

    def views(self) -> dict[str, Callable[[], None]]:
        views: dict[str, Callable[[], None]] = {"Table": self._table}
        views |= {"Differences": self._differences} if len(self.validations) > 1 else {}
        return views | {
            "Prepayment curve": lambda: show_chart(
                curtailment_checks.curve_overlay(self.validations), self.source
            ),
            "Across folds": self._folds,
            "Leave one loan out": self._loo,
        }

    def _table(self) -> None:
        show_table(
            *curtailment_checks.league_table(self.table),
            title="Forecasts of SMM, by run",
            note="A star marks the best in each column. A dash stands where a model forecasts only the mean.",
            numbers=self.table.assign(measured_on=self.first.measured_on),
        )
        for verdict in curtailment_checks.league_verdicts(self.table, self.first.info.unit):
            st.markdown(escape(verdict))

    def _pick_target(self, *, overall: bool = False) -> tuple[str, int]:
        own = set(self.first.metrics["metric"])
        return self._pick_metric(tuple(name for name in curtailment_checks.RANKED if name in own)), HORIZON
