"""What is in my workspace, and what next?"""

import pandas as pd
import streamlit as st

from dashboard import pages_index, selection
from dashboard.widgets import frame, jobs
from dashboard.widgets.text import escape, show_warnings
from engine.models.registry import MODELS
from engine.words import duration
from engine.workspace.jobs import Request
from engine.workspace.store import Workspace

frame.begin("home", title="Runoff")
workspace = Workspace()
(datasets, data_faults), (runs, run_faults) = workspace.datasets(), workspace.runs()
show_warnings(data_faults + run_faults)

demo, own = st.columns(2, gap="medium", border=True)
with demo, st.container(height="stretch", gap="xsmall"):
    st.subheader("Try the demo", anchor=False)
    st.markdown(
        "20,000 simulated mortgages of eight vintages, through a rate cycle and a house-price bust. "
        "One click makes the book and fits default and prepayment to it."
    )
    st.space("stretch")
    request = Request(kind="demo", title="The demo")
    if st.button(
        "Run the demo",
        icon=":material/play_arrow:",
        type="secondary" if datasets else "primary",
        disabled=jobs.is_running(request),
    ):
        jobs.launch(request)
with own, st.container(height="stretch", gap="xsmall"):
    st.subheader("Bring your own loans", anchor=False)
    st.markdown(
        "A servicer's table or an agency's files, with a row a loan or a row a loan-month. "
        "They are read on this machine and never leave it."
    )
    st.space("stretch")
    if st.button("Bring in a file", icon=":material/upload_file:"):
        st.session_state["importing"] = True
        st.switch_page(pages_index.page("data"))

data, run = selection.chosen_data(), selection.chosen_run()
if data:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"Next, for **{escape(data.name)}**:", width="content")
        onward = pages_index.next_steps(run) if run else {"data": "Check the data", "fit": "Fit a model"}
        for name, label in onward.items():
            frame.link(name, label)
else:
    st.subheader("The path", anchor=False)
    groups = [group for group in pages_index.groups() if group]
    for column, group in zip(st.columns(len(groups), gap="medium", border=True), groups, strict=True):
        with column, st.container(gap="xsmall"):
            st.markdown(f"**{group}**")
            for name, entry in pages_index.PAGES.items():
                if entry.group == group:
                    with st.container(gap=None):
                        frame.link(name, name.capitalize())
                        st.caption(entry.question)

labels, counts = selection.data_labels(datasets), st.column_config.NumberColumn(format="localized")
if datasets:
    st.subheader("Data sets", anchor=False)
    rows = [
        {
            "Name": labels[each.id],
            "Kind of file": each.info.source,
            "Loans": each.info.loans,
            "Rows": each.info.rows,
            "Defaults": each.info.outcomes["default"],
            "Prepayments": each.info.outcomes["prepay"],
            "Imported": f"{each.created.astimezone():%d %b %Y, %H:%M}",
        }
        for each in datasets
    ]
    st.dataframe(
        pd.DataFrame(rows),
        hide_index=True,
        column_config=dict.fromkeys(("Loans", "Rows", "Defaults", "Prepayments"), counts),
    )
if runs:
    st.subheader("Runs", anchor=False)
    rows = [
        {
            "Run": each.id,
            "Data set": labels.get(each.info.data.id, each.info.data.name),
            "Model": MODELS[each.info.spec.model].title,
            "Covariates": len(each.info.covariates),
            "Chains": "Not sampled"
            if not each.sampled
            else "Converged"
            if each.info.convergence.converged
            else "NOT converged",
            "Took": duration(each.info.seconds),
            "Fitted": f"{each.info.created.astimezone():%d %b %Y, %H:%M}",
        }
        for each in runs
    ]
    st.dataframe(pd.DataFrame(rows), hide_index=True)
st.caption(f"The workspace is the folder {escape(workspace.folder)}")
