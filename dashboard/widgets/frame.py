"""What every page begins with: its title, the jobs under way, and the data set or run that it is about."""

from typing import NoReturn

import streamlit as st

from dashboard import pages_index, selection, stored
from dashboard.widgets.export import set_subject
from dashboard.widgets.jobs import show_jobs
from dashboard.widgets.text import escape
from engine.models.run import Run
from engine.reporting.chart import run_source
from engine.workspace.store import StoredData, StoredRun


def begin(name: str, *, title: str | None = None) -> None:
    set_subject(None if name == "home" else selection.chosen_data())
    with st.container(gap="xxsmall"):
        st.title(title or name.capitalize(), anchor=False)
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f":gray[{pages_index.PAGES[name].question}]", width="content")
            data = selection.chosen_data()
            if name != "home" and data and data.info.simulated:
                st.badge("Simulated data", icon=":material/science:", color="gray")
    with st.container():  # always there, so that a job coming or going moves nothing else on the page
        show_jobs(name)


def link(name: str, label: str) -> None:
    st.page_link(pages_index.page(name), label=label)


def need_data() -> StoredData:
    if (data := selection.chosen_data()) is None:
        empty(
            "There is no data set yet",
            "Bring in a loan file, or try the simulated demo book.",
            {"data": "Bring in a file", "home": "Try the demo"},
        )
    return data


def need_stored_run() -> StoredRun:
    data = need_data()
    if (chosen := selection.chosen_run()) is None:
        empty(
            "There is no run yet",
            f"Fit a model to {data.name!r} and its results appear here.",
            {"fit": "Fit a model"},
        )
    set_subject(chosen)
    return chosen


def need_run(*, warn_unconverged: bool = True) -> tuple[Run, str]:
    """The chosen run, and the line that says so on an exported chart."""
    chosen = need_stored_run()
    run = stored.run(chosen)
    if warn_unconverged and not run.converged:
        st.error(escape(run.info.convergence.verdict()), icon=":material/report:")
    return run, run_source(chosen.id, run.info)


def empty(heading: str, advice: str, links: dict[str, str]) -> NoReturn:
    with st.container(border=True):
        st.subheader(heading, anchor=False)
        st.markdown(escape(advice))
        with st.container(horizontal=True):
            for name, label in links.items():
                link(name, label)
    st.stop()
