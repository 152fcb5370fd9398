"""The committee pack."""

import streamlit as st

from dashboard import stored
from dashboard.widgets import export, frame, jobs
from dashboard.widgets.outline_form import OutlineForm
from dashboard.widgets.report_views import KINDS, show_packs
from engine.reporting.drawing import NO_BROWSER
from engine.reporting.pack.outline import DOCUMENTS
from engine.workspace.evidence import scenario_names
from engine.workspace.jobs import Request
from engine.workspace.packs import Order
from engine.workspace.store import Workspace

frame.begin("report")
run, _ = frame.need_run()
data, chosen, form = frame.need_data(), frame.need_stored_run(), OutlineForm()
stored.panel(data).info.need_loans()

bar = st.container(horizontal=True, vertical_alignment="bottom")
with bar:
    form.document_field()
    form.pick_saved()
choices, results = st.container(key="stacked").columns(2, gap="medium")
with choices:
    sections, items, evidence, look = st.tabs(["Sections", "Added charts and tables", "Evidence", "Look"])
    with sections, st.container(gap="xxsmall"):
        form.section_fields()
    with evidence:
        others = {
            each.id: each.title
            for each in Workspace().runs().entries
            if each.info.data.id == data.id and each.id != chosen.id
        }
        rivals = st.multiselect(
            "Other runs",
            others,
            format_func=others.__getitem__,
            placeholder="The challengers that have been fitted",
            help="They are compared with this one. A curtailment run joins a hazard run's projection.",
            wrap=True,
            key=f"report_runs:{chosen.id}",
            persist_state="session",
        )
        form.evidence_fields(data, chosen, scenario_names(Workspace(), run, data.info.columns))
    with items, st.container(gap="xsmall"):
        form.item_fields(chosen, data)
    with look:
        form.look_fields()
with bar:
    form.save_menu()

with results:
    outline = form.outline()
    with st.container(horizontal=True, gap="xsmall"):
        for ending, (kind, _) in KINDS.items():
            request = Request(
                kind="report",
                title=f"The {DOCUMENTS[outline.document].title.lower()} as {kind}",
                runs=[chosen.id, *rivals],
                details=Order(outline=outline, ending=ending).model_dump_json(),
            )
            possible = ending == ".html" or export.can_draw()
            if st.button(
                f"Build {kind}",
                type="primary" if ending == (".pdf" if export.can_draw() else ".html") else "secondary",
                icon=":material/play_arrow:",
                width="stretch",
                disabled=not possible or jobs.is_running(request),
            ):
                jobs.launch(request)
    if not export.can_draw():
        st.caption(f"{NO_BROWSER} Any browser can print the HTML pack to PDF.")
    show_packs()
