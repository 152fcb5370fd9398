"""Jobs on the page. Their state is on disk, so any tab shows them, before or after a refresh."""

import contextlib
import time
from pathlib import Path

import streamlit as st

from dashboard import pages_index, selection
from dashboard.widgets.text import escape, show_warnings
from engine.words import duration
from engine.workspace.jobs import Job, Request, Status, list_jobs, start_job
from engine.workspace.store import Workspace

# On these pages the analyst is waiting for the result, so it is chosen for them.
_WAITING_PAGES = {"import": ("home", "data"), "fit": ("home", "fit"), "demo": ("home", "fit")}
_ENDINGS = {
    "cancelled": "was cancelled. Nothing partial was stored.",
    "interrupted": "was interrupted, perhaps by a restart or a lack of memory. Nothing partial was stored.",
}


def launch(request: Request) -> None:
    workspace = Workspace()
    for job, earlier, status in _jobs():
        if earlier.kind == request.kind and status.state != "running":
            job.dismiss()
    start_job(workspace, request)
    st.rerun()


def is_running(request: Request) -> bool:
    """Whether the very same work is under way, as after a double click."""
    wanted = request.model_dump(exclude={"created"})
    return any(
        status.state == "running" and other.model_dump(exclude={"created"}) == wanted
        for _, other, status in _jobs()
    )


def is_reading(files: list[Path]) -> bool:
    return any(status.state == "running" and request.files == files for _, request, status in _jobs())


def show_jobs(page: str) -> None:
    for job, request, status in _jobs():
        if status.state == "running":
            _show_progress(job, request)
        elif status.state == "finished" and request.runs:  # the page that asked finds the result itself
            show_warnings(status.notes)
            if status.notes:
                st.button("Dismiss", key=f"dismiss:{job.id}", type="tertiary", on_click=job.dismiss)
            else:
                job.dismiss()
        elif status.state == "finished":
            _show_result(job, request, status, page)
        else:
            ending = f"failed. {status.error}" if status.state == "failed" else _ENDINGS[status.state]
            with st.container(horizontal=True, vertical_alignment="center"):
                (st.info if status.state == "cancelled" else st.error)(escape(f"{request.title} {ending}"))
                st.button("Dismiss", key=f"dismiss:{job.id}", on_click=job.dismiss)


def _jobs() -> list[tuple[Job, Request, Status]]:
    found = []
    for job in list_jobs(Workspace()):
        with contextlib.suppress(OSError):  # another tab has just dismissed it
            found.append((job, job.request, job.status()))
    return found


@st.fragment(run_every=0.7)
def _show_progress(job: Job, request: Request) -> None:
    if not job.folder.exists() or (status := job.status()).state != "running":
        st.rerun()
    now = time.time()
    left = (
        f" · about {duration(status.expected_end - now)} left"
        if status.expected_end and status.expected_end > now
        else ""
    )
    with st.container(border=True, horizontal=True, vertical_alignment="center", gap="medium"):
        with st.container(gap="xxsmall"):
            st.progress(min(status.done, 1.0), f"**{escape(request.title)}** · {escape(status.stage)}")
            st.caption(
                f"{duration(now - request.created)} so far{left}. "
                "It goes on if you leave this page or close the tab."
            )
        st.button("Cancel", key=f"cancel:{job.id}", icon=":material/close:", on_click=job.cancel)


def _show_result(job: Job, request: Request, status: Status, page: str) -> None:
    waiting, taken = page in _WAITING_PAGES[request.kind], st.session_state.setdefault("jobs_taken", set())
    if waiting and job.id not in taken:
        taken.add(job.id)
        selection.choose(status.data, status.run)
        st.session_state["finished_job"] = request.kind
        st.rerun()
    chosen = selection.chosen_run() if status.run else selection.chosen_data()
    if chosen and chosen.id == (status.run or status.data) and not (waiting and status.run):
        job.dismiss()  # the analyst is looking at what it made
        return
    run = next((each for each in Workspace().runs().entries if each.id == status.run), None)
    converged = run is None or run.info.convergence.converged
    news = (
        f"Stored as {run.id} after {duration(run.info.seconds)}. {run.info.convergence.verdict()}"
        if run
        else ""
    )
    with st.container(border=True):
        mark = ":green[:material/check_circle:]" if converged else ":red[:material/report:]"
        st.markdown(f"{mark} **{escape(request.title)} has finished.** {escape(news)}")
        with st.container(horizontal=True):
            onward = pages_index.next_steps(run) if run else {"data": "See the data"}
            for position, (name, label) in enumerate(onward.items()):
                if st.button(label, key=f"{name}:{job.id}", type="secondary" if position else "primary"):
                    selection.choose(status.data, status.run)
                    st.switch_page(pages_index.page(name))
            st.button("Dismiss", key=f"dismiss:{job.id}", type="tertiary", on_click=job.dismiss)
