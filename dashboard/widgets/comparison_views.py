"""The views of the Compare page."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
import streamlit as st

from dashboard import stored
from dashboard.widgets import jobs
from dashboard.widgets.chart import download_table, show_chart
from dashboard.widgets.pickers import view_picker
from dashboard.widgets.text import escape, show_table, show_warnings
from dashboard.widgets.validation_views import pick_horizon
from engine.reporting import comparison_charts, metric_tables
from engine.validation import comparison
from engine.validation.loo import compare_loo
from engine.validation.scoring import METRICS
from engine.validation.validating import Validation
from engine.workspace.assessments import loo_folder, loo_of
from engine.workspace.jobs import Request
from engine.workspace.store import StoredRun, Workspace

_BY_HORIZON = ("c_index", "auc", "ipcw_c", "brier", "ipa")


@dataclass
class Comparison:
    validations: dict[str, Validation]
    runs: list[StoredRun]
    source: str

    def __post_init__(self) -> None:
        self.table: pd.DataFrame = comparison.compare(self.validations)
        self.first = next(iter(self.validations.values()))

    def views(self) -> dict[str, Callable[[], None]]:
        views: dict[str, Callable[[], None]] = {"Table": self._table}
        if len(self.first.tables["calibration"]):
            views |= {"Differences": self._differences} if len(self.validations) > 1 else {}
            views |= {"Calibration": self._calibration, "Brier score": self._brier}
        return views | {
            "Coefficients": self._coefficients,
            "Across folds": self._folds,
            "Leave one loan out": self._loo,
        }

    def _table(self) -> None:
        metric = _pick_metric(_BY_HORIZON)
        verdicts = (
            comparison.verdicts(self.table, metric, self.first.info.unit) if len(self.validations) > 1 else {}
        )
        for cause in self.table["cause"].unique():
            show_table(*metric_tables.league_table(self.table, cause, metric, self.first.info.unit))
            if cause in verdicts:
                st.caption(escape(verdicts[cause]))
        st.caption(
            "A star marks the best in each column. Harrell's C is cause-specific, "
            "and the integrated Brier score runs to the longest horizon."
        )
        download_table(self.table.assign(measured_on=self.first.measured_on), "comparison")

    def _differences(self) -> None:
        with st.container(horizontal=True):
            metric, horizon = (
                _pick_metric((*_BY_HORIZON, "integrated_brier", "harrell_c")),
                pick_horizon(self.first),
            )
        show_chart(
            comparison_charts.difference_chart(self.validations, self.table, metric, horizon), self.source
        )

    def _calibration(self) -> None:
        show_chart(
            comparison_charts.calibration_overlay(self.validations, pick_horizon(self.first)), self.source
        )

    def _brier(self) -> None:
        show_chart(comparison_charts.brier_overlay(self.validations), self.source)

    def _coefficients(self) -> None:
        if chart := comparison_charts.coefficient_overlay({run.title: stored.run(run) for run in self.runs}):
            show_chart(chart, self.source)
        else:
            st.info("None of these runs has coefficients.")

    def _folds(self) -> None:
        if (
            "folds" not in self.first.tables
            or len(self.validations) < 2
            or self.first.tables["calibration"].empty
        ):
            st.info(
                "This test needs two runs and several folds. Under **Measure on**, choose cross-validation."
            )
            return
        with st.container(horizontal=True, vertical_alignment="bottom"):
            metric, horizon = _pick_metric(_BY_HORIZON), pick_horizon(self.first)
            negligible = st.number_input(
                "Equal within",
                0.0,
                1.0,
                METRICS[metric].negligible,
                0.001,
                "%g",
                width=170,
                key=f"negligible:{metric}",
            )
        odds = comparison.across_folds(self.validations, metric, negligible=negligible)
        if len(odds := odds[odds["horizon"] == horizon]):
            show_chart(comparison_charts.folds_chart(self.validations, odds, negligible), self.source)
        else:
            st.info("Fewer than two folds give this metric at this horizon.")

    def _loo(self) -> None:
        workspace, sampled = Workspace(), [run for run in self.runs if run.sampled]
        st.caption(
            "How well each Bayesian run would predict each training loan had it been left out, "
            "by Pareto-smoothed importance sampling. A higher ELPD is better."
        )
        if not sampled:
            st.info("None of these runs has a posterior.")
        elif lacking := [run.id for run in sampled if not loo_folder(workspace, run).exists()]:
            request = Request(kind="loo", title="Leave-one-loan-out", runs=lacking)
            if st.button(
                "Compute it", type="primary", icon=":material/play_arrow:", disabled=jobs.is_running(request)
            ):
                jobs.launch(request)
        else:
            table, warnings = compare_loo({run.title: loo_of(workspace, run) for run in sampled})
            show_table(*metric_tables.loo_table(table))
            show_warnings(warnings)
            download_table(table, "leave-one-loan-out")


def _pick_metric(metrics: tuple[str, ...]) -> str:
    labels = {METRICS[metric].label: metric for metric in metrics}
    if len(labels) <= len(_BY_HORIZON):
        return labels[view_picker(list(labels), "metric")]
    return labels[
        st.selectbox(
            "Metric",
            labels,
            label_visibility="collapsed",
            width=280,
            key="difference_metric",
            persist_state="session",
        )
    ]
