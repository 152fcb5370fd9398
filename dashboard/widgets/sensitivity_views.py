"""The Diagnostics page's view of how far the estimates lean on the priors."""

import streamlit as st

from dashboard import stored
from dashboard.widgets import frame
from dashboard.widgets.chart import show_chart, show_grid
from dashboard.widgets.pickers import pick_parameters
from dashboard.widgets.text import escape
from engine.models.run import Run
from engine.reporting import sensitivity_charts
from engine.reporting.tables import parameter_titles
from engine.validation.prior_sensitivity import prior_sensitivity


def show_sensitivity(run: Run, source: str) -> None:
    with st.spinner("Reweighting the draws"):
        found = stored.from_run(
            frame.need_stored_run(),
            "prior sensitivity",
            lambda: prior_sensitivity(run, stored.panel(frame.need_data())),
        )
    if found is None:
        st.info(
            "Every coefficient of this run takes its prior from a hierarchy whose top level is not kept "
            "with the "
            "draws, so there is no prior to scale. Fit it with other priors, and compare the two runs."
        )
        return
    robust, verdict = sensitivity_charts.sensitivity_verdict(run, found)
    (st.success if robust else st.warning)(escape(verdict), icon=":material/balance:")
    show_chart(sensitivity_charts.sensitivity_chart(run, found), source)
    titles = {name: title for name, title in parameter_titles(run).items() if name in found.table.index}
    first = sensitivity_charts.most_sensitive(found, 3)
    if names := pick_parameters(
        "Parameters, beginning with the most sensitive", titles, first, f"powers:{source}"
    ):
        show_chart(sensitivity_charts.power_chart(run, found, names), source)
    number = st.column_config.NumberColumn
    show_grid(
        found.table.assign(reading=found.table["reading"].map(sensitivity_charts.READINGS)).rename(
            index=titles
        ),
        "Sensitivity of every parameter",
        column_order=["prior", "likelihood", "shift", "reading"],
        column_config={
            "_index": st.column_config.TextColumn("Parameter", width="large"),
            "prior": number("To the priors", format="%.3f"),
            "likelihood": number("To the data", format="%.3f"),
            "shift": number(
                "Shift", format="%+.2f", help="Of the mean, in SDs, if the priors' weight doubles."
            ),
            "reading": "Reading",
        },
        placeholder="",
    )
