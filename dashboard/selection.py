"""The chosen data set and run, kept in the address so that they survive a refresh and can be linked to."""

from collections.abc import Collection

import streamlit as st

from dashboard.widgets.text import escape
from engine.data.panel import OUTCOMES, PanelInfo
from engine.models.registry import model_class
from engine.workspace import trash
from engine.workspace.store import StoredData, StoredRun, Workspace


def choose(data: str | None, run: str | None = None) -> None:
    """Takes effect when the page is next drawn."""
    st.session_state["wanted"] = (data, run)


def let_go(ids: Collection[str]) -> None:
    """Of what this very tab has deleted, and so needs no telling about."""
    data, run = (each.id if each and each.id not in ids else None for each in (chosen_data(), chosen_run()))
    choose(data, run)


def chosen_data() -> StoredData | None:
    return st.session_state.get("chosen", (None, None))[0]


def chosen_run() -> StoredRun | None:
    return st.session_state.get("chosen", (None, None))[1]


def show_pickers() -> None:
    state, workspace = st.session_state, Workspace()
    datasets = {each.id: each for each in workspace.datasets().entries}
    runs = {each.id: each for each in workspace.runs().entries}
    labels = data_labels(list(datasets.values()))
    for orphan in (each for each in runs.values() if each.info.data.id not in datasets):
        datasets[orphan.info.data.id] = _stand_in(orphan)
        labels[orphan.info.data.id] = f"{orphan.info.data.name} (unavailable)"
    if "chosen" not in state and "wanted" not in state:
        choose(st.query_params.get("data"), st.query_params.get("run"))
    if "wanted" in state:
        data_id, run_id = state.pop("wanted")
        data_id = runs[run_id].info.data.id if run_id in runs else data_id
    else:
        data_id, run_id = state.get("picked_data"), state.get("picked_run")

    lost = next((each for each in (data_id, run_id) if each and each not in datasets | runs), None)
    data = datasets.get(data_id) or next(iter(datasets.values()), None)
    runs = {key: each for key, each in runs.items() if data and each.info.data.id == data.id}
    run = runs.get(run_id) or min(runs.values(), key=lambda each: not each.sampled, default=None)
    if lost and trash.is_id(lost):
        shown = run.id if run else data and data.name
        state["lost"] = _what_became_of(workspace, lost) + f" This page now shows {shown}." * bool(shown)
        # Drawn afresh, so that a button that was pressed for the lost one does not act on its stand-in.
        choose(data.id if data else None, run.id if run else None)
        st.rerun()
    state["chosen"] = (data, run)
    if notice := state.pop("lost", ""):
        st.warning(escape(notice), icon=":material/delete:")
    for name, label, options, current in (
        ("data", "Data set", labels, data),
        ("run", "Run", {key: run_label(each) for key, each in runs.items()}, run),
    ):
        if current is None:
            st.query_params.pop(name, None)
            state.pop(f"picked_{name}", None)
            continue
        state[f"picked_{name}"] = current.id
        st.sidebar.selectbox(label, options, format_func=options.__getitem__, key=f"picked_{name}")
        if st.query_params.get(name) != current.id:
            st.query_params[name] = current.id


def _stand_in(run: StoredRun) -> StoredData:
    """For a data set that is damaged or gone, so that its runs can still be chosen."""
    data = run.info.data
    info = PanelInfo(
        source="",
        unit=data.unit,
        simulated=data.simulated,
        loans=0,
        rows=0,
        outcomes=dict.fromkeys(OUTCOMES, 0),
    )
    return StoredData(data.id, data.name, run.info.created, info)


def _what_became_of(workspace: Workspace, lost: str) -> str:
    if trash.holds(workspace, lost):
        return f"The {trash.Thing(lost)} has been deleted. It can be restored from the trash, on Home."
    if trash.place_of(workspace, lost).exists():
        return f"The {trash.Thing(lost)} cannot be read. Home says why."
    return f"The workspace has no {trash.Thing(lost)}."


def data_labels(datasets: list[StoredData]) -> dict[str, str]:
    """By id, from a list that has the newest first."""
    labels: dict[str, str] = {}
    for position, data in enumerate(datasets):
        replaced = any(later.name == data.name for later in datasets[:position])
        labels[data.id] = (
            data.name + " (simulated)" * data.info.simulated + f" (earlier, {data.id})" * replaced
        )
    return labels


def run_label(run: StoredRun) -> str:
    return f"{run.id} · {model_class(run.info.spec.model).title}" + " · not converged" * (
        not run.info.convergence.converged
    )
