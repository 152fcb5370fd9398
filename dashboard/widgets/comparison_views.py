"""The views of the Compare page."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
import streamlit as st

from dashboard import stored
from dashboard.widgets import jobs
from dashboard.widgets.behaviour_views import show_dynamic
from dashboard.widgets.chart import show_chart
from dashboard.widgets.pickers import view_picker
from dashboard.widgets.text import show_table, show_warnings
from dashboard.widgets.validation_views import pick_horizon
from engine.data.panel import OUTCOME_NOUNS
from engine.models.registry import model_class
from engine.reporting import comparison_charts, metric_tables
from engine.validation import comparison
from engine.validation.dynamic import having_dynamics
from engine.validation.loo import can_leave_out, compare_loo
from engine.validation.scoring import METRICS
from engine.validation.validating import Validation
from engine.workspace.assessments import loo_folder, loo_of
from engine.workspace.jobs import Request
from engine.workspace.store import StoredRun, Workspace

_BY_HORIZON = ("c_index", "auc", "ipcw_c", "brier", "ipa")


@dataclass
class Comparison:
    """Of runs that forecast how loans end. A subclass serves another subject."""

    takes_outside_forecasts: ClassVar[bool] = True

    validations: dict[str, Validation]
    runs: list[StoredRun]
    source: str

    def __post_init__(self) -> None:
        self.table: pd.DataFrame = comparison.compare(self.validations)
        self.first = next(iter(self.validations.values()))

    def views(self) -> dict[str, Callable[[], None]]:
        views: dict[str, Callable[[], None]] = {"Table": self._table}
        if having_dynamics(self.validations):
            views["From later months"] = lambda: show_dynamic(self.validations, self.source)
        if len(self.first.tables["calibration"]):
            views |= {"Differences": self._differences} if len(self.validations) > 1 else {}
            views |= {"Calibration": self._calibration, "Brier score": self._brier}
        return views | {
            "Coefficients": self._coefficients,
            "Across folds": self._folds,
            "Leave one loan out": self._loo,
        }

    def _table(self) -> None:
        metric = self._pick_metric(_BY_HORIZON)
        verdicts = (
            comparison.verdicts(self.table, metric, self.first.info.unit) if len(self.validations) > 1 else {}
        )
        table, causes = self.table.assign(measured_on=self.first.measured_on), self.table["cause"].unique()
        key = (
            " A star marks the best in each column. Harrell's C is cause-specific, "
            "and the integrated Brier score runs to the longest horizon."
        )
        for cause in causes:
            show_table(
                *metric_tables.league_table(table, cause, metric, self.first.info.unit),
                title=f"Forecasts of {OUTCOME_NOUNS[cause]}, by run",
                note=(verdicts.get(cause, "") + key * (cause == causes[-1])).strip(),
                numbers=table[table["cause"] == cause],
            )

    def _differences(self) -> None:
        with st.container(horizontal=True):
            metric, horizon = self._pick_target(overall=True)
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
            or self.first.metrics["value"].isna().all()
        ):
            st.info(
                "This test needs two runs and several folds. Under **Measure on**, choose cross-validation."
            )
            return
        with st.container(horizontal=True, vertical_alignment="bottom"):
            metric, horizon = self._pick_target()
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
        workspace = Workspace()
        sampled = [run for run in self.runs if can_leave_out(model_class(run.info.spec.model))]
        st.caption(
            "How well each run would predict each training loan had it been left out: for a Bayesian run by "
            "Pareto-smoothed importance sampling, and for a plain mean by subtraction. "
            "A higher ELPD is better."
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
            show_table(*metric_tables.loo_table(table), title="Leave one loan out", numbers=table)
            show_warnings(warnings)

    def _pick_target(self, *, overall: bool = False) -> tuple[str, int]:
        """A metric and a horizon. `overall` adds the metrics that span horizons."""
        metrics = (*_BY_HORIZON, "integrated_brier", "harrell_c") if overall else _BY_HORIZON
        return self._pick_metric(metrics), pick_horizon(self.first)

    @staticmethod
    def _pick_metric(metrics: tuple[str, ...]) -> str:
        labels = {METRICS[metric].label: metric for metric in metrics}
        if len(labels) <= len(_BY_HORIZON):
            return labels[view_picker(list(labels), "metric")]
        look: dict[str, Any] = {"label_visibility": "collapsed", "width": 280, "persist_state": "session"}
        return labels[st.selectbox("Metric", labels, key="difference_metric", **look)]
