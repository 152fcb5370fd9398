"""What is in my workspace, and what next?"""

import pandas as pd
import streamlit as st

from dashboard import access, pages_index, selection
from dashboard.widgets import frame, jobs, upkeep
from dashboard.widgets.chart import show_grid
from dashboard.widgets.text import escape, show_warnings
from engine.models.registry import MODELS
from engine.words import duration
from engine.workspace.deleting import damaged_things
from engine.workspace.jobs import Request
from engine.workspace.run_files import made_by
from engine.workspace.store import Workspace

NEED_LOANS = ("data", "fit", "validation", "compare")

frame.begin("home", title="Runoff")
workspace = Workspace()
(datasets, data_faults), (runs, run_faults) = workspace.datasets(), workspace.runs()
upkeep.show_news()
if data_faults or run_faults:
    with st.container(border=True, gap="xsmall"):
        show_warnings(data_faults + run_faults, border=False)
        if damaged_things(workspace):
            upkeep.ask_button("Delete what cannot be read", "delete", "delete", "unreadable")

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
        + (
            "They are kept on the team's server, where everyone who may sign in can see them."
            if access.is_shared()
            else "They are read on this machine and never leave it."
        )
    )
    st.space("stretch")
    with st.container(horizontal=True, vertical_alignment="center"):
        if st.button("Bring in a file", icon=":material/upload_file:"):
            st.session_state["importing"] = True
            st.switch_page(pages_index.page("data"))
        upkeep.ask_button("Open a run file", "folder_open", "open")

data, run = selection.chosen_data(), selection.chosen_run()
if data:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"Next, for **{escape(data.name)}**:", width="content")
        onward = pages_index.next_steps(run) if run else {"data": "Check the data", "fit": "Fit a model"}
        if not data.info.has_loans:
            onward = {name: label for name, label in onward.items() if name not in NEED_LOANS}
        for name, label in onward.items():
            frame.link(name, label)
else:
    st.subheader("The path", anchor=False)
    groups = [group for group in pages_index.groups() if group]
    for column, group in zip(st.columns(len(groups), gap="medium", border=True), groups, strict=True):
        with column, st.container(gap="small"):
            st.markdown(f"**{group}**")
            for name, entry in pages_index.PAGES.items():
                if entry.group == group:
                    with st.container(gap=None):
                        frame.link(name, name.capitalize())
                        st.caption(entry.question)

labels, counts = selection.data_labels(datasets), st.column_config.NumberColumn(format="localized")
if datasets:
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
    show_grid(
        pd.DataFrame(rows),
        "Data sets",
        hide_index=True,
        column_config=dict.fromkeys(("Loans", "Rows", "Defaults", "Prepayments"), counts),
    )
    upkeep.ask_button("Delete a data set", "delete", "delete", "data")
if runs:
    authored = any(made_by(each.info) for each in runs)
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
        | ({"By": made_by(each.info)} if authored else {})
        for each in runs
    ]
    show_grid(pd.DataFrame(rows), "Runs", hide_index=True)
    with st.container(horizontal=True, gap="medium"):
        upkeep.ask_button("Export a run", "ios_share", "export")
        upkeep.ask_button("Delete a run", "delete", "delete", "run")
upkeep.show_trash()
st.caption(
    "The team shares this workspace: everyone who may sign in sees its data sets and runs."
    if access.is_shared()
    else f"The workspace is the folder {escape(workspace.folder)}"
)
upkeep.show_dialog()
