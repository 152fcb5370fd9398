"""Which model is better, and is the difference real?"""

import streamlit as st

from dashboard import access
from dashboard.widgets import export, frame, jobs, split_form
from dashboard.widgets.chart import download_table
from dashboard.widgets.comparison_views import Comparison
from dashboard.widgets.curtailment_views import CurtailmentComparison
from dashboard.widgets.pickers import view_picker
from dashboard.widgets.text import escape, show_warnings
from dashboard.widgets.validation_views import show_scope
from engine.errors import RunoffError
from engine.models.registry import model_class
from engine.validation.comparison import comparable, gather_warnings
from engine.validation.outside import blank_forecasts, score_beside
from engine.words import listing
from engine.workspace import assessments, uploads
from engine.workspace.jobs import Request
from engine.workspace.store import Workspace

BY_SUBJECT = {"endings": Comparison, "curtailments": CurtailmentComparison}
USUAL_RIVALS = 7

frame.begin("compare")
_, source = frame.need_run()
workspace, data, chosen = Workspace(), frame.need_data(), frame.need_stored_run()
spec, subject = split_form.split_fields(data, chosen), assessments.subject(chosen)
kind = BY_SUBJECT[subject]

rivals = {
    run.id: run
    for run in workspace.runs().entries[::-1]
    if run.info.data.id == data.id and run.id != chosen.id and assessments.subject(run) == subject
}
key, memory = f"rivals:{chosen.id}:{list(rivals)}", f"rivals:{chosen.id}"
offered, picked = st.session_state.get(memory, (None, []))
if offered != list(rivals):  # one's own new runs join the choice; a colleague's leave it as it was
    joining = [
        run.id
        for run in rivals.values()
        if offered is None or (run.id not in offered and access.is_own(run.info.author))
    ]
    st.session_state[key] = [run for run in picked if run in rivals] + joining[-USUAL_RIVALS:]
with st.container(horizontal=True, vertical_alignment="bottom"):
    picked = st.multiselect(
        f"Compare {escape(chosen.title)} with",
        rivals,
        format_func=lambda run: rivals[run].title,
        placeholder="Choose runs" if rivals else "There is no other run of this kind yet",
        wrap=True,
        key=key,
        persist_state="session",
    )
    st.session_state[memory] = (list(rivals), picked)
    if len(assessments.challengers_of(workspace, chosen)) < len(
        specs := assessments.challenger_specs(chosen)
    ):
        request = Request(
            kind="challengers", title="The challengers", data=data.id, runs=[chosen.id], validation=spec
        )
        help_ = f"{listing(model_class(name).title for name in specs)}, on this run's covariates and loans."
        if st.button(
            "Fit the challengers",
            type="primary",
            icon=":material/play_arrow:",
            help=help_,
            disabled=jobs.is_running(request),
        ):
            jobs.launch(request)
    outside = (
        st.popover("Outside forecasts", icon=":material/upload_file:")
        if kind.takes_outside_forecasts
        else None
    )

runs = [chosen, *(rivals[run] for run in picked)]
validations = split_form.need_validations(data, runs, spec)
first = validations[chosen.title]
source += "".join(f" · {run.title} NOT CONVERGED" for run in runs[1:] if not run.info.convergence.converged)
export.set_source(source)
files = []
if outside:
    with outside:
        st.caption(
            "A vendor's, for instance. Each file needs `loan_id` and, for every test loan, "
            "chances in columns such as `default_24`."
        )
        download_table(blank_forecasts(first), "forecasts", "The loans to forecast")
        files = st.file_uploader("Forecast files", accept_multiple_files=True) or []
scored = st.session_state.setdefault("outside_forecasts", {})
for file in files:
    if (upload := (file.file_id, first.info.loans_fingerprint, *first.info.horizons)) not in scored:
        paths = uploads.spool(workspace, [(file.name, file)])
        try:
            scored[upload] = score_beside(paths[0], first, file.name)
        except RunoffError as error:
            st.error(escape(f"{file.name}: {error}"), icon=":material/error:")
            continue
        finally:
            uploads.discard(workspace, paths)
    validations[file.name] = scored[upload]

validations, reasons = comparable(validations)
for reason in reasons.values():
    st.info(escape(reason), icon=":material/block:")
show_scope(first)
show_warnings(gather_warnings(validations))
views = kind(validations, runs, source).views()
views[view_picker(list(views), "compare")]()
