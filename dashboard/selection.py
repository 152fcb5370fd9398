"""The chosen data set and run, kept in the address so that they survive a refresh and can be linked to."""

import streamlit as st

from engine.models.registry import model_class
from engine.workspace.store import StoredData, StoredRun, Workspace


def choose(data: str | None, run: str | None = None) -> None:
    """Takes effect when the page is next drawn."""
    st.session_state["wanted"] = (data, run)


def chosen_data() -> StoredData | None:
    return st.session_state.get("chosen", (None, None))[0]


def chosen_run() -> StoredRun | None:
    return st.session_state.get("chosen", (None, None))[1]


def show_pickers() -> None:
    state, workspace = st.session_state, Workspace()
    datasets = {each.id: each for each in workspace.datasets().entries}
    runs = {each.id: each for each in workspace.runs().entries}
    if "chosen" not in state and "wanted" not in state:
        choose(st.query_params.get("data"), st.query_params.get("run"))
    if "wanted" in state:
        data_id, run_id = state.pop("wanted")
        data_id = runs[run_id].info.data.id if run_id in runs else data_id
    else:
        data_id, run_id = state.get("picked_data"), state.get("picked_run")

    data = datasets.get(data_id) or next(iter(datasets.values()), None)
    runs = {key: each for key, each in runs.items() if data and each.info.data.id == data.id}
    run = runs.get(run_id) or min(runs.values(), key=lambda each: not each.sampled, default=None)
    state["chosen"] = (data, run)
    labels = data_labels(list(datasets.values()))
    for name, label, options, current in (
        ("data", "Data set", labels, data),
        ("run", "Run", {key: run_label(each) for key, each in runs.items()}, run),
    ):
        if current is None:
            st.query_params.pop(name, None)
            continue
        state[f"picked_{name}"] = current.id
        st.sidebar.selectbox(label, options, format_func=options.__getitem__, key=f"picked_{name}")
        if st.query_params.get(name) != current.id:
            st.query_params[name] = current.id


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
