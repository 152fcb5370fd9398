"""Saving a what-if, and opening one from the list or from the address."""

from collections.abc import Sequence

import streamlit as st

from dashboard import access, selection
from dashboard.widgets.loan import choice as choices
from dashboard.widgets.loan import variants
from dashboard.widgets.loan.desk import Desk
from dashboard.widgets.pickers import choose_view
from dashboard.widgets.text import UNDO, escape, show_warnings
from engine.errors import RunoffError
from engine.forecast.choosing import horizons_for
from engine.forecast.schedule import SEVERITY
from engine.forecast.what_if import Variant, WhatIf
from engine.workspace.report_items import add_item
from engine.workspace.saved import WHAT_IFS
from engine.workspace.store import StoredData, StoredRun, Workspace

_ADDRESS, _OPENED = "what_if", "opened_what_if"


def open_from_address(data: StoredData, chosen: StoredRun) -> None:
    """Before any field is drawn."""
    state, wanted = st.session_state, st.query_params.get(_ADDRESS)
    if wanted is None or wanted == state.get(_OPENED, (None,))[0]:
        return
    try:
        saved = WHAT_IFS.find(Workspace(), wanted)
        if Workspace().find_run(saved.run).id != chosen.id:
            selection.choose(None, saved.run)
            st.rerun()
        variants.restore(choices.restore(data, chosen, saved), saved.variants)
    except RunoffError as error:
        st.warning(escape(f"That what-if cannot be opened. {error}"))
        del st.query_params[_ADDRESS]
        return
    spans = horizons_for([], data.info.periods_per_year)
    choose_view("horizon", next((name for name, periods in spans.items() if periods == saved.horizon), ""))
    state["loan_severity"], state[_OPENED] = round(100 * saved.severity, 8), (wanted, saved)


def severity_field() -> float:
    st.session_state.setdefault("loan_severity", 100 * SEVERITY)
    percent = st.number_input(
        "Loss severity (%)",
        0.0,
        100.0,
        step=5.0,
        format="%.10g",
        help="The share of a defaulted balance that is lost.",
        key="loan_severity",
        persist_state="session",
    )
    return round(percent / 100, 10)


def show_saving(desk: Desk, choice: choices.Choice, changed: Sequence[Variant]) -> None:
    state, workspace = st.session_state, Workspace(author=access.user())
    saved_id, saved = state.get(_OPENED, (None, None))
    current = WhatIf(
        name=saved.name if saved else f"Loan {choice.loan_id}"[:80] if choice.loan_id else "New application",
        run=desk.stored_run.id,
        loan=choices.as_saved(choice),
        from_origination=choice.from_origination,
        variants=list(changed),
        horizon=desk.horizon,
        severity=desk.severity,
    )
    # The address names a what-if only while the page shows that very one.
    if current == saved:
        if st.query_params.get(_ADDRESS) != saved_id:
            st.query_params[_ADDRESS] = saved_id
    elif saved:
        del state[_OPENED]
        st.query_params.pop(_ADDRESS, None)

    def save() -> None:
        item = current.model_copy(
            update={"name": state[f"what_if_name:{choice.key}"].strip() or current.name}
        )
        state[_OPENED] = (WHAT_IFS.save(workspace, item), item)
        st.query_params[_ADDRESS] = state[_OPENED][0]

    def delete(each: str) -> None:
        WHAT_IFS.delete(workspace, each)
        if each == saved_id:
            state.pop(_OPENED, None)
            st.query_params.pop(_ADDRESS, None)

    with st.popover(
        "Save, open or report", icon=":material/bookmark:", type="tertiary", key="what_if_saving"
    ):
        with st.container(horizontal=True, wrap=False, vertical_alignment="bottom", width=380):
            st.text_input(
                "Name of this what-if",
                placeholder=current.name,
                max_chars=80,
                key=f"what_if_name:{choice.key}",
            )
            st.button("Save", type="primary", disabled=current == saved, on_click=save)
        if current == saved:
            st.caption(escape(f"Saved as {saved.name!r}. This page's address now reopens it."))
        if st.button("Add this what-if to the report", icon=":material/note_add:"):
            exhibits = desk.variants.for_report()
            for exhibit in exhibits:
                add_item(workspace, exhibit, desk.source, desk.stored_run)
            st.caption(
                f":green[:material/check_circle:] Added {len(exhibits)} exhibits to the Report page. They "
                "show a single loan, so a pack takes them only if you allow those."
            )
        entries, faults = WHAT_IFS.listing(workspace)
        for each, item in entries:
            with st.container(horizontal=True, wrap=False, vertical_alignment="center", gap="small"):
                st.markdown(f"{escape(item.name)} :gray[· {escape(item.run)}]", width="stretch")
                st.button(
                    "Open",
                    key=f"open:{each}",
                    type="tertiary",
                    on_click=st.query_params.update,
                    args=({_ADDRESS: each},),
                )
                st.button(
                    "Delete", key=f"delete:{each}", type="tertiary", help=UNDO, on_click=delete, args=(each,)
                )
        show_warnings(faults, border=False)
