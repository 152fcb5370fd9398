"""Home's ways to look after the workspace: export a run, open one, delete, and the trash."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st

from dashboard import access, selection, stored
from dashboard.widgets.text import bullets, escape
from engine.errors import RunoffError
from engine.words import count, listing
from engine.workspace import deleting, trash
from engine.workspace.exporting import ENDING, write_run_file
from engine.workspace.opening import open_run_file
from engine.workspace.store import Workspace
from engine.workspace.without_loans import obstacle

_ASKING, _NEWS, _FAULT = "upkeep:asking", "upkeep:news", "upkeep:fault"
_MOST_DOWNLOAD = 1 << 30  # the server holds a download in memory
_MOST_LISTED = 20


def show_news() -> None:
    """What the last action did, with the way to undo it."""
    news, undoable = st.session_state.pop(_NEWS, ("", ""))
    with st.container():  # always there, so that nothing else on the page moves
        if _ASKING not in st.session_state:
            _show_fault()
        if news:
            with st.container(border=True, horizontal=True, vertical_alignment="center"):
                st.markdown(f":green[:material/check_circle:] {escape(news)}", width="stretch")
                if undoable:
                    st.button("Undo", icon=":material/undo:", on_click=_try, args=(_restore, undoable))


def ask_button(label: str, icon: str, dialog: str, *about: str) -> None:
    st.button(
        label,
        icon=f":material/{icon}:",
        type="tertiary",
        key=f"upkeep:{dialog}:{about}",
        on_click=st.session_state.update,
        args=({_ASKING: (dialog, about)},),
    )


def show_dialog() -> None:
    if asking := st.session_state.get(_ASKING):
        title, draw = _DIALOGS[asking[0]]

        @st.dialog(title, width="medium", on_dismiss=_close)
        def dialog() -> None:
            if _ASKING not in st.session_state:  # its work is done, and the page behind it has changed
                st.rerun()
            _show_fault()
            try:
                draw(_workspace(), *asking[1])
            except RunoffError as error:
                st.error(escape(error), icon=":material/error:")

        dialog()


def show_trash() -> None:
    workspace = _workspace()
    held, unfinished = trash.in_trash(workspace), trash.condemned(workspace)
    if not held and not unfinished:
        return
    size = trash.megabytes(sum(each.bytes for each in held))
    with st.expander(f"Trash ({len(held)}, {size})", icon=":material/delete:"):
        for thing, note, _, carried in held[:_MOST_LISTED]:
            with st.container(horizontal=True, vertical_alignment="center", wrap=False):
                with st.container(gap=None, width="stretch"):
                    st.markdown(escape(f"The {thing}"))
                    by = f" by {note.by}" * bool(note.by)
                    along = f", with {listing(each.id for each in carried)}" if carried else ""
                    st.caption(escape(f"Deleted {note.deleted.astimezone():%d %b %Y at %H:%M}{by}{along}"))
                st.button("Restore", key=f"restore:{thing.id}", on_click=_try, args=(_restore, thing.id))
        if earlier := {each.thing.id: str(each.thing) for each in held[_MOST_LISTED:]}:
            with st.container(horizontal=True, vertical_alignment="bottom", wrap=False):
                picked = st.selectbox("Deleted earlier", earlier, format_func=earlier.__getitem__)
                st.button("Restore", key="restore:earlier", on_click=_try, args=(_restore, picked))
        if unfinished:
            st.caption("An emptying was interrupted. Empty the trash again to finish it.")
        ask_button("Empty the trash", "delete_forever", "empty")


def _ask_delete(workspace: Workspace, prefix: str) -> None:
    """Of one kind, or with "unreadable", of whatever cannot be read."""
    if prefix == "unreadable":
        labels = {each.id: f"The {each}" for each in deleting.damaged_things(workspace)}
    else:
        things = deleting.all_things(workspace)
        labels = {each.id: f"{each.id} · {each.name}" for each in things if each.prefix == prefix}
    chosen = selection.chosen_run() if prefix == "run" else selection.chosen_data()
    picked = _pick("What to delete", labels, chosen.id if chosen else None)
    plan = deleting.plan_deletion(workspace, picked)
    for heading, lines in plan.consequences().items():
        st.markdown(f"**{heading}:**\n{bullets(lines)}")
    st.caption(
        "Nothing else depends on it. " * (not plan.consequences())
        + "You can restore it until the trash is emptied."
    )
    _confirm(f"Move {picked} to the trash", _delete, plan)


def _ask_empty(workspace: Workspace) -> None:
    held = trash.in_trash(workspace)
    things = [thing for each in held for thing in (each.thing, *each.carried)]
    st.markdown("**This cannot be undone.** It erases what was computed from these, too.")
    with st.container(height=300 if len(things) > 10 else "content", border=False):
        st.markdown(bullets(f"The {each}" for each in things))
    _confirm(f"Erase {count(len(things), 'item')} for good", _empty, held)


def _ask_export(workspace: Workspace) -> None:
    runs, chosen = {each.id: each for each in workspace.runs().entries}, selection.chosen_run()
    labels = {key: f"{selection.run_label(each)}, on {each.info.data.name}" for key, each in runs.items()}
    run = runs[_pick("Run to export", labels, chosen.id if chosen else None)]
    data = workspace.find_data(run.info.data.id)
    with_loans = st.radio(
        "What the file holds",
        [False, True],
        format_func=lambda loans: "The run with its loans" if loans else "The run without its loans",
        captions=[
            "The fitted model, its diagnostics, and each column's range. No loan's id or row.",
            f"Also the whole data set, of {count(data.info.loans, 'loan')}. The file is not encrypted.",
        ],
    )
    refusal = obstacle(stored.run(run))
    if with_loans:
        data.info.need_loans()
        if sum(path.stat().st_size for path in trash.place_of(workspace, data.id).iterdir()) > _MOST_DOWNLOAD:
            raise RunoffError(
                f"That is too large to download. Use: runoff export {run.id} --with-loans --out FILE{ENDING}"
            )
    elif refusal:
        raise RunoffError(refusal)

    def content() -> bytes:
        file = io.BytesIO()
        write_run_file(workspace, run.id, file, with_loans=with_loans)
        return file.getvalue()

    name = f"{run.id}-{'with' if with_loans else 'without'}-loans{ENDING}"
    st.download_button(
        "Download the run file",
        content,
        name,
        "application/octet-stream",
        icon=":material/download:",
        type="primary",
        on_click="ignore",
    )


def _ask_open(workspace: Workspace) -> None:
    file = st.file_uploader("A file that Runoff exported", type=ENDING)
    st.caption("Opening it runs no code, and writes only to this workspace.")
    if file:
        with st.spinner("Checking the file"):
            try:
                opened = open_run_file(workspace, file, file.name)
            except OSError as error:
                raise RunoffError(f"The run could not be stored: {error.strerror}.") from error
        selection.choose(opened.data, opened.run)
        st.session_state[_NEWS] = (opened.describe(), "")
        _close()
        st.rerun()


def _pick(label: str, labels: dict[str, str], usual: str | None) -> str:
    """If the choice vanishes meanwhile, none is made in its place."""
    key = f"upkeep:pick:{label}"
    if key not in st.session_state:
        st.session_state[key] = usual if usual in labels else next(iter(labels), None)
    elif st.session_state[key] not in labels:
        st.session_state[key] = None
    picked = st.selectbox(label, labels, None, format_func=labels.__getitem__, key=key)
    if picked is None:
        raise RunoffError("Choose one." if labels else "There is none left.")
    return picked


def _confirm(label: str, action: Callable[[Any], None], agreed: object) -> None:
    """The action is given what was on show when the button was drawn."""
    with st.container(horizontal=True):
        st.button(label, type="primary", on_click=_try, args=(action, agreed))
        st.button("Cancel", key="upkeep:cancel", on_click=_close)


def _try(action: Callable[[Any], None], argument: object) -> None:
    try:
        action(argument)
    except (RunoffError, OSError) as error:
        st.session_state[_FAULT] = str(error)
    else:
        _close()


def _delete(plan: deleting.Deletion) -> None:
    deleting.delete(_workspace(), plan)
    gone = [each.id for each in (plan.thing, *plan.carried)]
    selection.let_go(gone)
    st.session_state[_NEWS] = (f"Moved {listing(gone)} to the trash.", plan.thing.id)


def _restore(thing_id: str) -> None:
    restored, displaced = deleting.restore(_workspace(), thing_id)
    instead = "".join(f" The {each} had the same name, and is now in the trash." for each in displaced)
    st.session_state[_NEWS] = (f"Restored {listing(each.id for each in restored)}.{instead}", "")


def _empty(held: Sequence[trash.Trashed]) -> None:
    deleting.empty_trash(_workspace(), held)
    stored.forget()
    st.session_state[_NEWS] = ("The trash has been emptied.", "")


def _show_fault() -> None:
    if fault := st.session_state.pop(_FAULT, ""):
        st.error(escape(fault), icon=":material/error:")


def _close() -> None:
    st.session_state.pop(_ASKING, None)


def _workspace() -> Workspace:
    return Workspace(author=access.user())


_DIALOGS: dict[str, tuple[str, Callable[..., None]]] = {
    "delete": ("Delete", _ask_delete),
    "empty": ("Empty the trash", _ask_empty),
    "export": ("Export a run", _ask_export),
    "open": ("Open a run file", _ask_open),
}
