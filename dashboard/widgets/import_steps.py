"""Bringing in a file: choose it, look at it, confirm the mapping, import."""

import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import streamlit as st

from dashboard import selection
from dashboard.widgets import jobs
from dashboard.widgets.mapping_form import MappingForm
from dashboard.widgets.text import escape
from engine import server_paths
from engine.data.importing import Inspection, Mapping, inspect_files
from engine.errors import RunoffError
from engine.words import listing
from engine.workspace import uploads
from engine.workspace.jobs import Request
from engine.workspace.store import Workspace, check_name


@dataclass
class Pending:
    """Files that have been chosen and not yet imported."""

    files: list[Path]
    choices: dict[str, Any] = field(default_factory=dict)
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    looked: tuple[Mapping, Inspection] | None = None

    def inspect(self) -> Inspection:
        mapping = Mapping.from_dict(self.choices)
        if self.looked is None or self.looked[0] != mapping:
            with st.spinner("Looking at the files"):
                self.looked = (mapping, inspect_files(self.files, mapping))
        return self.looked[1]


def show_import_steps() -> None:
    pending: Pending | None = st.session_state.get("pending")
    if pending is None:
        _choose_files(None)
        _show_formats()
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(
            f":material/description: **{escape(listing(path.name for path in pending.files))}**",
            width="content",
        )
        with st.popover("Add files", type="tertiary", icon=":material/add:"):
            _choose_files(pending)
        st.button("Start over", type="tertiary", icon=":material/close:", on_click=forget_pending)
    inspection = pending.inspect()
    _confirm(pending, inspection)

    with st.container(horizontal=True, vertical_alignment="bottom", horizontal_alignment="distribute"):
        st.subheader("What the columns mean", anchor=False, width="content")
        _reuse_mapping(pending)
    with st.container(border=True):
        MappingForm(inspection, pending.choices, pending.key).show()
    st.subheader("The first rows", anchor=False)
    for table in inspection.tables[:4]:
        if len(inspection.tables) > 1:
            st.caption(escape(table.name))
        st.dataframe(
            table.preview, hide_index=True, height=min(35 * len(table.preview) + 38, 285), placeholder=""
        )


def forget_pending() -> None:
    if (pending := st.session_state.pop("pending", None)) and not jobs.is_reading(pending.files):
        uploads.discard(Workspace(), pending.files)


def _choose_files(pending: Pending | None) -> None:
    # A new key empties the uploader, which would otherwise hold the files in memory.
    key = st.session_state.setdefault("uploader", uuid.uuid4().hex)
    folder = server_paths.only_folder()
    takes_paths = bool(folder) or not server_paths.limited()
    side_by_side = takes_paths and not pending
    left, right = st.columns([3, 2], gap="medium") if side_by_side else (st.container(), st.container())
    label = (
        "Add more files, such as the other of a pair or a macro series" if pending else "Upload loan files"
    )
    uploaded = left.file_uploader(label, accept_multiple_files=True, key=f"{key}:upload")
    typed = ""
    if takes_paths:
        place = f"in the server's {escape(folder)}" if folder else "on this machine"
        typed = right.text_input(
            f"Or give the path of a file or folder {place}",
            placeholder="Best for large files",
            key=f"{key}:path",
        )
    added = uploads.spool(Workspace(), [(file.name, file) for file in uploaded]) if uploaded else []
    if typed := typed.strip().strip('"'):  # Windows copies a path with quotes around it
        added.append(uploads.local_path(typed))
    if added:
        st.session_state["pending"] = (
            Pending([*pending.files, *added], pending.choices) if pending else Pending(added)
        )
        del st.session_state["uploader"]
        st.rerun()


def _show_formats() -> None:
    ready, other = st.columns(2, gap="medium", border=True)
    ready.markdown(
        "**Read as they come**\n"
        "- Fannie Mae's and Freddie Mac's loan-level files\n"
        "- Lending Club's loans, and the Deep Credit Risk panel\n"
        "- A row a loan-month, with `loan_id`, `age` and `event`\n"
        "- A row a loan, with `loan_id`, `duration` and `event`"
    )
    other.markdown(
        "**Any other table**\n"
        "- Runoff guesses what its columns mean, and you confirm\n"
        "- CSV and other text, Parquet, Feather or Excel, zipped or not\n"
        "- A loan file and its history file can come together\n"
        "- So can a macro series, by date or by date and region"
    )


def _confirm(pending: Pending, inspection: Inspection) -> None:
    with st.container(border=True):
        if inspection.problem:
            st.warning(escape(inspection.problem), icon=":material/help:")
        elif inspection.built_in:
            st.success(
                f"Recognised: {escape(inspection.source)}. Nothing more is needed.",
                icon=":material/check_circle:",
            )
        else:
            st.info(
                "The columns were guessed from their names. Check them below, then import.",
                icon=":material/info:",
            )
        with st.container(horizontal=True, vertical_alignment="bottom"):
            name = st.text_input(
                "Name of the data set",
                pending.files[0].name.partition(".")[0][:80],
                key=f"{pending.key}:name",
                persist_state="session",
            )
            mapping = inspection.mapping.to_toml()
            st.download_button(
                "Mapping file", mapping, "mapping.toml", icon=":material/download:", on_click="ignore"
            )
            request = Request(
                kind="import", title=f"The import of {name}", data=name, files=pending.files, mapping=mapping
            )
            waiting = bool(inspection.problem) or jobs.is_reading(pending.files)
            if st.button("Confirm and import", type="primary", icon=":material/check:", disabled=waiting):
                try:
                    check_name(name)
                except RunoffError as error:
                    st.error(escape(error))
                else:
                    jobs.launch(request)
        if any(each.name == name.strip() for each in Workspace().datasets().entries):
            st.caption(
                "A data set already has this name. It is kept, with its runs, "
                "and the name passes to this one."
            )


def _reuse_mapping(pending: Pending) -> None:
    datasets = [each for each in Workspace().datasets().entries if each.info.mapping]
    with st.popover("Use a saved mapping", icon=":material/history:"):
        labels = selection.data_labels(datasets)
        earlier = st.selectbox(
            "That of a data set",
            datasets,
            None,
            format_func=lambda each: labels[each.id],
            key=f"{pending.key}:earlier",
        )
        file = st.file_uploader(
            "Or a mapping file", type="toml", max_upload_size=1, key=f"{pending.key}:mapping"
        )
    if saved := (file.getvalue() if file else earlier.info.mapping if earlier else None):
        st.session_state["pending"] = Pending(pending.files, Mapping.from_toml(saved).to_dict())
        st.rerun()
