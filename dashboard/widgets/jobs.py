"""Jobs on the page. Their state is on disk, so any tab shows them, before or after a refresh.

A user sees and steers their own jobs, and has one line on other people's. Only the tab that launched a job
is taken to its result.
"""

import contextlib
import time
from pathlib import Path

import streamlit as st

from dashboard import access, pages_index, selection
from dashboard.widgets.text import escape, show_warnings
from engine.errors import RunoffError
from engine.words import duration, listing
from engine.workspace.jobs import Job, Request, start_job, statuses
from engine.workspace.status import Status, ordinal
from engine.workspace.store import Workspace

# On these pages the analyst is waiting for the result, so it is chosen for them.
_WAITING_PAGES = {"import": ("home", "data"), "fit": ("home", "fit"), "demo": ("home", "fit")}
_ENDINGS = {
    "cancelled": "was cancelled. Nothing partial was stored.",
    "interrupted": "was interrupted, perhaps by a restart or a lack of memory. Nothing partial was stored.",
}
_RESUMABLE = ("fit", "demo")
_SECONDS_LEFT_TO_ITS_TAB = 120
_MOST_NAMED = 3


def launch(request: Request) -> None:
    request = request.model_copy(update={"author": access.user()})
    superseded = [
        job
        for job, status in _own_jobs().items()
        if not status.under_way
        and (
            job.request.repeats(request)
            or (_began_here(job) and job.request.kind == request.kind and not status.cut_short)
        )
    ]
    _start(request, superseded)


def is_running(request: Request) -> bool:
    """Whether this user has the very same work under way, as after a double click."""
    request = request.model_copy(update={"author": access.user()})
    return any(status.under_way and job.request.repeats(request) for job, status in _own_jobs().items())


def is_reading(files: list[Path]) -> bool:
    return any(status.under_way and job.request.files == files for job, status in _own_jobs().items())


def show_jobs(page: str) -> None:
    everyone = statuses(Workspace())
    for job, status in everyone.items():
        if not _is_own(job) or job.id in st.session_state.get("jobs_seen", ()):
            continue
        if status.under_way:
            _show_progress(job)
        elif status.state != "finished":
            _show_ending(job, status)
        elif job.request.kind in _WAITING_PAGES:
            _show_result(job, status, page)
        elif status.notes:  # its page finds the result itself
            show_warnings(status.notes)
            st.button("Dismiss", key=f"dismiss:{job.id}", type="tertiary", on_click=job.dismiss)
        else:
            job.dismiss()
    if others := {job.id for job, status in everyone.items() if status.under_way and not _is_own(job)}:
        _show_others(others)


def _is_own(job: Job) -> bool:
    """With no sign-in there is one user, who has every job."""
    return access.user() in ("", job.request.author)


def _own_jobs() -> dict[Job, Status]:
    return {job: status for job, status in statuses(Workspace()).items() if _is_own(job)}


def _began_here(job: Job) -> bool:
    return job.request.created in st.session_state.get("jobs_launched", ())


def _start(request: Request, superseded: list[Job]) -> None:
    request = request.model_copy(update={"created": time.time()})
    try:
        start_job(Workspace(), request)
    except RunoffError as error:
        st.error(escape(error), icon=":material/error:")
        return
    for job in superseded:
        job.dismiss()
    st.session_state.setdefault("jobs_launched", set()).add(request.created)
    st.rerun()


@st.fragment(run_every=0.7)
def _show_progress(job: Job) -> None:
    if not (status := job.status()).under_way:
        st.rerun()
    request, now = job.request, time.time()
    left = (
        f" · about {duration(status.expected_end - now)} left"
        if status.expected_end and status.expected_end > now
        else ""
    )
    stage, pace = status.stage, f"{duration(now - request.created)} so far{left}."
    if status.state == "waiting":
        stage = f"Waiting its turn, {ordinal(status.place)} in line"
        running = [other for other, each in statuses(Workspace()).items() if each.state == "running"]
        names = [_name(other) for other in running]
        pace = "It starts when there are cores and memory for it." + (
            f" Running now: {_few(names)}." if names else ""
        )
    elif status.resumed:
        pace = f"Resumed from its last checkpoint. {pace}"
    where = (
        "It was begun on the command line, where Ctrl-C stops it."
        if request.in_terminal
        else "It goes on if you leave this page or close the tab."
    )
    with st.container(border=True, horizontal=True, vertical_alignment="center", gap="medium"):
        with st.container(gap="xxsmall"):
            st.progress(min(status.done, 1.0), f"**{escape(request.title)}** · {escape(stage)}")
            st.caption(escape(f"{pace} {where}"))
        if not request.in_terminal:
            st.button("Cancel", key=f"cancel:{job.id}", icon=":material/close:", on_click=job.cancel)


@st.fragment(run_every=5)
def _show_others(known: set[str]) -> None:
    now = {job: each for job, each in statuses(Workspace()).items() if each.under_way and not _is_own(job)}
    if known - {job.id for job in now}:  # what it made may be what this page is waiting for
        st.rerun()
    states = [
        f"{_name(job)}, {'waiting' if status.state == 'waiting' else f'{status.done:.0%} done'}"
        for job, status in now.items()
    ]
    st.caption(":material/group: " + escape(f"Also under way: {_few(states)}."))


def _name(job: Job) -> str:
    request = job.request
    source = "command line" if request.in_terminal else "" if _is_own(job) else request.author
    return request.title[:1].lower() + request.title[1:] + (f" ({source})" if source else "")


def _few(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return listing(names[:_MOST_NAMED] + [f"{more} more"] * (more > 0))


def _show_ending(job: Job, status: Status) -> None:
    request = job.request
    ending = f"failed. {status.error}" if status.state == "failed" else _ENDINGS[status.state]
    again, resumes = status.cut_short and request.kind != "command", request.kind in _RESUMABLE
    if again and resumes:
        ending += " Resume goes on from its last checkpoint, to the same result."
    with st.container(horizontal=True, vertical_alignment="center"):
        (st.info if status.state == "cancelled" else st.error)(escape(f"{request.title} {ending}"))
        wanted = again and st.button(
            "Resume" if resumes else "Start again",
            key=f"resume:{job.id}",
            type="primary",
            icon=":material/play_arrow:",
        )
        st.button("Dismiss", key=f"dismiss:{job.id}", on_click=job.dismiss)
    if wanted:
        _start(request, [job])


def _show_result(job: Job, status: Status, page: str) -> None:
    request, taken = job.request, st.session_state.setdefault("jobs_taken", set())
    waiting = page in _WAITING_PAGES[request.kind]
    if waiting and _began_here(job) and job.id not in taken:
        taken.add(job.id)
        selection.choose(status.data, status.run)
        st.session_state["finished_job"] = request.kind
        st.rerun()
    chosen = selection.chosen_run() if status.run else selection.chosen_data()
    if chosen and chosen.id == (status.run or status.data) and not (waiting and status.run):
        # The analyst is looking at what it made. The tab that launched it may not have heard yet.
        st.session_state.setdefault("jobs_seen", set()).add(job.id)
        if _began_here(job) or job.seconds_since_news() > _SECONDS_LEFT_TO_ITS_TAB:
            job.dismiss()
        return
    run = None
    with contextlib.suppress(RunoffError):  # it may have been deleted since
        run = Workspace().find_run(status.run) if status.run else None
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
