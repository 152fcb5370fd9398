"""Set up a model, and launch it."""

import streamlit as st

from dashboard import selection, stored
from dashboard.widgets import frame, jobs, spec_form
from dashboard.widgets.chart import show_chart
from dashboard.widgets.text import escape, show_warnings
from engine.data.observed import cumulative_incidence
from engine.errors import RunoffError
from engine.models.base import HazardModel
from engine.models.fitting import plan
from engine.models.spec import Spec
from engine.reporting.chart import data_source
from engine.reporting.prior_charts import implied_chart, prior_chart
from engine.words import count, listing
from engine.workspace.jobs import Request
from engine.workspace.store import Workspace

frame.begin("fit")
data = frame.need_data()
launch_bar = st.container(border=True)

earlier = {each.id: each for each in Workspace().runs().entries}
origins = {"defaults": "The defaults", "file": "A spec file"} | {
    run_id: f"{selection.run_label(run)} · {run.info.data.name}" for run_id, run in earlier.items()
}
with st.container(horizontal=True, vertical_alignment="bottom", horizontal_alignment="distribute"):
    st.subheader("Model", anchor=False, width="content")
    origin = st.selectbox(
        "Start from",
        origins,
        format_func=origins.__getitem__,
        width=340,
        key=f"origin:{data.id}",
        persist_state="session",
    )
start = earlier[origin].info.spec if origin in earlier else Spec()
if origin == "file" and (file := st.file_uploader("Spec file", type="toml", max_upload_size=1)):
    start, origin = Spec.from_toml(file.getvalue()), file.file_id
key = f"fit:{data.id}:{origin}"

with st.container(border=True):
    fields = spec_form.covariate_fields(stored.panel(data), start, key) | spec_form.model_fields(start, key)
st.subheader("Priors", anchor=False)
priors_area = st.container()
st.subheader("Chains", anchor=False)
with st.container(border=True):
    sampler = spec_form.sampler_fields(start.sampler, key)
with priors_area:
    left, right = st.container(border=True).columns([1, 2], gap="medium")
    with left:
        prior_set = spec_form.prior_set_field(start, key)

try:
    if fields["events"] == []:
        raise RunoffError("Tick at least one way for loans to end.")
    # The sampler's settings are left out until the launch: a change to them needs no new look at the loans.
    fields |= {"model": start.model, "holdout_seed": start.holdout_seed, "priors": prior_set}
    model, training = stored.from_panel(data, plan, Spec.from_dict(fields))
    with right:
        custom = spec_form.custom_prior_fields(model, start, key)
    if custom:
        fields["priors"] = {"base": prior_set} | custom
        model, training = stored.from_panel(data, plan, Spec.from_dict(fields))
    spec = Spec.from_dict(fields | {"sampler": sampler})
except RunoffError as error:
    launch_bar.error(escape(error), icon=":material/error:")
    priors_area.error(escape(error), icon=":material/error:")
    st.stop()

with launch_bar:
    with st.container(horizontal=True, vertical_alignment="center"):
        with st.container(gap=None):
            st.markdown(f"**{model.title}** on **{escape(data.name)}**")
            st.caption(
                f"{listing(model.parts().values()).capitalize()}, "
                f"with {count(len(model.covariates()), 'covariate')} and "
                f"{count(len(model.parameters()), 'parameter')}. "
                f"Fitted on {count(training.sum(), 'loan')}, with {(~training).sum():,} held out."
            )
        st.download_button(
            "Spec file",
            spec.to_toml(),
            "spec.toml",
            icon=":material/download:",
            on_click="ignore",
            help="`runoff fit` reads the same file.",
        )
        request = Request(kind="fit", title=f"The fit of {data.name}", data=data.id, spec=spec)
        if st.button(
            "Launch the fit", icon=":material/play_arrow:", type="primary", disabled=jobs.is_running(request)
        ):
            jobs.launch(request)
    show_warnings(model.warnings)

with priors_area:
    source = data_source(data.name, data.info)
    show_chart(prior_chart(model), source)
    if isinstance(model, HazardModel):
        show_chart(
            implied_chart(model, stored.from_panel(data, cumulative_incidence), data.info.unit), source
        )
