"""What to project, and on what assumptions; and getting it, at once or by a job."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import streamlit as st

from dashboard import selection, stored
from dashboard.widgets import export, jobs
from dashboard.widgets.pickers import pick
from dashboard.widgets.text import escape, progress_bar
from engine.data.panel import Column
from engine.forecast.projection import Projection
from engine.forecast.scenario import LONGEST_HORIZON, Scenario
from engine.forecast.schedule import SEVERITY, ProjectionSpec
from engine.models.curtailing import CurtailmentModel
from engine.models.ending import EndingModel
from engine.models.registry import model_class
from engine.models.run import Run
from engine.progress import Progress, silent
from engine.words import count, listing
from engine.workspace import projections, uploads
from engine.workspace.jobs import Request
from engine.workspace.projections import Order
from engine.workspace.store import StoredData, StoredRun, Workspace

Result = TypeVar("Result")
_TAPE = "tape"


@dataclass(frozen=True)
class Setup:
    data: StoredData
    """Whose loans are projected, or whose columns the tape has."""
    stored_run: StoredRun
    runs: list[Run]
    order: Order
    source: str

    @property
    def columns(self) -> list[Column]:
        return self.data.info.columns

    def projections(self, scenarios: Sequence[Scenario]) -> list[Projection]:
        order = self.order.model_copy(update={"scenarios": list(scenarios)})
        title = "Projecting the book" + f" under {count(len(scenarios), 'scenario')}" * (len(scenarios) > 1)
        return self.obtain(order, projections.projections_of, title, "Project the book")

    def obtain(
        self, order: Order, make: Callable[[Workspace, Order, Progress], Result], title: str, button: str
    ) -> Result:
        """Stops the page here if it takes long enough to need a job."""
        workspace = Workspace()
        if order.lacking(workspace) and not projections.is_quick(workspace, order, stored.panel(self.data)):
            request = Request(kind="project", title=title, details=order.model_dump_json())
            if not jobs.is_running(request):
                with st.container(border=True):
                    st.markdown("This takes a while, so it runs in the background and is kept once made.")
                    if st.button(button, type="primary"):
                        jobs.launch(request)
            st.stop()
        if order.lacking(workspace):
            with progress_bar(title) as show:
                make(workspace, order, show)
        return stored.from_run(
            self.stored_run, order.folders(workspace), lambda: make(workspace, order, silent)
        )


def show_setup(data: StoredData, chosen: StoredRun, source: str) -> tuple[Setup, Any]:
    """Also gives the row of its fields, for a view to add its own."""
    workspace, row = Workspace(), st.container(horizontal=True, vertical_alignment="bottom")
    datasets = {
        each.id: each
        for each in workspace.datasets().entries
        if each.info.has_loans and (_can_stand_in(each, chosen) or each.id == data.id)
    }
    labels = selection.data_labels(list(datasets.values()))
    books = {each: f"Open loans of {label}" for each, label in labels.items()} | {_TAPE: "A new tape"}
    first = data.id if data.id in books else _TAPE
    books = {first: books[first]} | books
    with row:
        book = pick("Book", books, "book", width=290)
        partner = _curtailment_run(workspace, chosen)
    projected, tape, fill = datasets.get(book, data), None, False
    if book == _TAPE:
        tape, fill = _tape(workspace, chosen)
    with row, st.popover("Assumptions", icon=":material/tune:", key="assumptions"):
        spec = _assumptions(projected, from_tape=book == _TAPE)
    order = Order(
        run=chosen.id,
        curtailment=partner and partner.id,
        data=None if projected.id == data.id else projected.id,
        tape=tape,
        fill_missing=fill,
        spec=spec,
    )
    if book != data.id:
        source += f" · projecting {tape.name if tape else projected.name}"
    if partner:
        source += f" · curtailments from {partner.id}" + " (NOT CONVERGED)" * (
            not partner.info.convergence.converged
        )
    export.set_source(source)
    return Setup(
        projected, chosen, [stored.run(each) for each in (chosen, partner) if each], order, source
    ), row


def _can_stand_in(data: StoredData, run: StoredRun) -> bool:
    return data.info.unit == run.info.data.unit and {each.name for each in data.info.columns} >= set(
        run.info.covariates
    )


def _curtailment_run(workspace: Workspace, chosen: StoredRun) -> StoredRun | None:
    partners = {
        each.id: each
        for each in workspace.runs().entries
        if each.info.data.id == chosen.info.data.id
        and issubclass(model_class(each.info.spec.model), CurtailmentModel)
    }
    if not partners or not issubclass(model_class(chosen.info.spec.model), EndingModel):
        return None
    options = {"": "None"} | {key: selection.run_label(each) for key, each in partners.items()}
    explained = (
        "That run adds partial curtailments only. Payoffs come from the chosen run, so none counts twice."
    )
    return partners.get(pick("Curtailments", options, "curtailments", width=220, help=explained))


def _tape(workspace: Workspace, chosen: StoredRun) -> tuple[Path, bool]:
    state, key = st.session_state, f"tape:{chosen.info.data.id}"
    if key in state and state[key].exists():
        with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
            st.markdown(f":material/description: {escape(state[key].name)}", width="content")
            fill = st.toggle(
                "Fill missing columns with typical values", key="tape_fill", persist_state="session"
            )
            st.button(
                "Use another", type="tertiary", on_click=lambda: uploads.discard(workspace, [state.pop(key)])
            )
        return state[key], fill
    needed = listing([*chosen.info.covariates, "its age", "its term", "for amounts its balance and rate"])
    state.setdefault("tapes_taken", 0)
    file = st.file_uploader("A file with a row a loan", key=f"tape_file:{state['tapes_taken']}")
    st.caption(
        escape(f"Name and write its columns as the data set's own files do. Each loan needs {needed}. ")
        + " For a file of loan histories, import it on the Data page, and it is then offered as a book."
    )
    if file is None:
        st.stop()
    (state[key],) = uploads.spool(workspace, [(file.name, file)])
    state["tapes_taken"] += 1  # a new field, so that the server lets go of the file
    return st.rerun()


def _assumptions(data: StoredData, *, from_tape: bool) -> ProjectionSpec:
    def field(name: str) -> dict[str, Any]:
        return {"key": f"assume:{data.id}:{name}", "persist_state": "session"}

    left, right = st.container(width=520).columns(2)
    number: dict[str, Any] = {"min_value": 0.0, "max_value": 100.0, "format": "%.10g"}
    severity = left.number_input(
        "Loss severity (%)", value=100 * SEVERITY, step=5.0, **number, **field("severity")
    )
    values = {
        "severity": round(severity / 100, 10),
        "discount_rate": right.number_input(
            "Discount rate (% a year)",
            value=None,
            step=0.25,
            placeholder="Each loan's own",
            **number,
            **field("discount"),
        ),
        "horizon": left.number_input(
            f"Horizon ({data.info.unit}s)",
            1,
            LONGEST_HORIZON,
            None,
            placeholder="Until all mature",
            **field("horizon"),
        ),
        "draws": right.number_input(
            "Posterior draws", 40, 4000, None, 100, placeholder="To suit the book", **field("draws")
        ),
    }
    with left:
        kinds = {"level": "Level payments", "interest_only": "Interest-only"}
        values["amortization"] = pick("Amortisation", kinds, f"assume:{data.id}:amortisation")
    for place, role, label in (
        (right, "interest_only", "Interest-only flag"),
        (left, "balance", "Balance column"),
        (right, "rate", "Rate column"),
    ):
        names = [each.name for each in data.info.columns if each.kind == "number" or role == "interest_only"]
        values[f"{role}_column"] = place.selectbox(
            label,
            names,
            None,
            placeholder="Found by itself",
            accept_new_options=from_tape,
            **field(f"{role}:{from_tape}"),
        )
    return ProjectionSpec.from_dict(values)
