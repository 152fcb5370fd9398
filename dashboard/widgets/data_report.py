"""What was made of a file, and what it shows."""

import pandas as pd
import streamlit as st

from dashboard import stored
from dashboard.widgets import frame
from dashboard.widgets.chart import show_chart, show_grid
from dashboard.widgets.curtailment_views import show_observed
from dashboard.widgets.pickers import pick_column, view_picker
from dashboard.widgets.text import Card, bullets, escape, show_cards, show_warnings
from engine.data.profile import describe_columns
from engine.data.smm import lacking_for_smm, smm_columns
from engine.reporting import data_charts
from engine.reporting.chart import data_source
from engine.reporting.curtailment_effects import observed_chart
from engine.reporting.style import OUTCOME_COLOURS
from engine.reporting.table_files import to_csv
from engine.words import count, listing, percent
from engine.workspace.store import StoredData

_OUTCOMES = {
    "prepay": "Prepaid",
    "default": "Defaulted",
    "matured": "Matured",
    "censored": "Open or censored",
}


def show_report(data: StoredData) -> None:
    info = stored.panel(data).info
    info.need_loans()
    cards = [Card("Loans", f"{info.loans:,}", f"in {count(info.rows, 'row')}")]
    for outcome, label in _OUTCOMES.items():
        loans, colour = info.outcomes[outcome], OUTCOME_COLOURS.get(outcome, OUTCOME_COLOURS["open"])
        cards.append(Card(label, f"{loans:,}", f"{percent(loans / info.loans)} of loans", colour))
    show_cards(cards)
    show_warnings(info.warnings)

    views = {"Overview": _overview, "Columns": _columns}
    if info.rows:
        views |= {"Vintages": _vintages} if info.calendar else {}
        views |= {"CPR and CDR": _speeds}
        views |= {} if lacking_for_smm(stored.panel(data)) else {"Curtailments": show_observed}
        views |= {"Segments": _segments} if info.columns else {}
    with st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="distribute"):
        view = view_picker(list(views), "data")
        frame.link("fit", "Next: fit a model")
    views[view](data, data_source(data.name, info))


def _overview(data: StoredData, source: str) -> None:
    info, panel = data.info, stored.panel(data)
    chart, checks = st.container(key="stacked").columns([3, 2], gap="small")
    if info.rows:
        only_smm = info.outcomes["censored"] == info.loans and "smm" in smm_columns(info)
        with chart:
            show_chart(
                stored.from_panel(data, observed_chart if only_smm else data_charts.incidence_chart), source
            )
    with checks, st.container(border=True, height="stretch", gap="xsmall"):
        st.markdown("**How the file was read**")
        files = f" from {listing(info.files[:4] + ['others'] * (len(info.files) > 4))}" if info.files else ""
        st.markdown(bullets([f"{info.source}{files}. Ages are in {info.unit}s.", *info.notes]))
        st.markdown("**What was left out**")
        st.markdown(
            bullets(f"{count(each.rows, 'row')}: {each.reason}" for each in info.exclusions)
            or "No row was left out."
        )
        with st.container(horizontal=True):
            st.download_button(
                "Mapping file", info.mapping, "mapping.toml", on_click="ignore", icon=":material/download:"
            )
            if info.exclusions:
                st.download_button(
                    "Rows left out",
                    lambda: to_csv(panel.rejected()),
                    "rows-left-out.csv",
                    "text/csv",
                    on_click="ignore",
                    icon=":material/download:",
                )


def _columns(data: StoredData, source: str) -> None:
    if not data.info.columns:
        st.info("The file has no columns besides those that say when and how its loans ended.")
        return
    table: pd.DataFrame = stored.from_panel(data, describe_columns)
    show_grid(
        table,
        "Columns",
        hide_index=True,
        column_config={
            "column": "Column",
            "label": "Label",
            "changes": "Over time",
            "missing": st.column_config.ProgressColumn(
                "Missing", format="percent", min_value=0, max_value=1, width=110, color="gray"
            ),
            "values": "Values",
            "use": "Use in a fit",
        },
    )
    show_chart(
        stored.from_panel(data, data_charts.distribution_chart, pick_column(data.info, "Distribution of")),
        source,
    )


def _vintages(data: StoredData, source: str) -> None:
    show_chart(stored.from_panel(data, data_charts.segment_chart, None), source)


def _speeds(data: StoredData, source: str) -> None:
    for axis in ("age", "calendar") if data.info.calendar else ("age",):
        show_chart(stored.from_panel(data, data_charts.speeds_chart, axis), source)


def _segments(data: StoredData, source: str) -> None:
    column = data.info.column(pick_column(data.info, "Split the loans by"))
    if column.leak:
        st.warning(escape(f"{column.name!r} {column.leak}, so these curves say nothing of risk."))
    show_chart(stored.from_panel(data, data_charts.segment_chart, column.name), source)
