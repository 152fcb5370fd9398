"""Set up a model, and launch it."""

import streamlit as st

from dashboard import stored
from dashboard.widgets import frame, jobs, spec_form
from dashboard.widgets.behaviour_form import behaviour_fields
from dashboard.widgets.chart import show_chart
from dashboard.widgets.cluster_form import scheduler_field
from dashboard.widgets.curtailment_form import curtailment_fields
from dashboard.widgets.text import escape, show_warnings
from engine.data.observed import cumulative_incidence
from engine.errors import RunoffError
from engine.models.base import BayesianModel
from engine.models.ending import HazardModel
from engine.models.fitting import plan
from engine.models.memory import memory_warnings
from engine.models.spec import Spec
from engine.reporting.chart import data_source
from engine.reporting.prior_charts import implied_chart, prior_chart
from engine.words import count
from engine.workspace.jobs import Request
from engine.workspace.store import Workspace

frame.begin("fit")
data = frame.need_data()
data.info.need_loans()
launch_bar = st.container(border=True)

with st.container(border=True):
    start, key = spec_form.starting_spec(data, {run.id: run for run in Workspace().runs().entries})
    kind, fields = spec_form.model_fields(stored.panel(data), start, key)
    fields |= curtailment_fields(kind, data, start, fields, key)
    fields |= behaviour_fields(kind, data, start, fields, key)
priors_area = st.container()
sampler = spec_form.sampler_fields(kind, start.sampler, key)
scheduler = scheduler_field(kind, start, key)

try:
    if fields.get("events") == []:
        raise RunoffError("Tick at least one way for loans to end.")
    if "priors" in kind.keys:
        priors_area.subheader("Priors", anchor=False)
        set_area, custom_area = priors_area.container(border=True).columns([1, 2], gap="medium")
        with set_area:
            fields["priors"] = spec_form.prior_set_field(start, key)
    # The sampler's settings are left out until the launch: a change to them needs no new look at the loans.
    model, training = stored.from_panel(data, plan, Spec.from_dict(fields))
    if isinstance(model, BayesianModel):
        with custom_area:
            if custom := spec_form.custom_prior_fields(model, start, key):
                fields["priors"] = {"base": fields["priors"]} | custom
                model, training = stored.from_panel(data, plan, Spec.from_dict(fields))
    spec = Spec.from_dict(fields | {"sampler": sampler, "scheduler": scheduler})
except RunoffError as error:
    launch_bar.error(escape(error), icon=":material/error:")
    if "priors" in fields:  # the bar may be out of sight from there
        priors_area.error(escape(error), icon=":material/error:")
    st.stop()

with launch_bar:
    with st.container(horizontal=True, vertical_alignment="center"):
        with st.container(gap=None):
            st.markdown(f"**{model.title}** on **{escape(data.name)}**")
            st.caption(
                f"{model.scope()}, "
                f"with {count(len(model.covariates()), 'covariate')}. "
                f"Fitted on {count(training.sum(), 'loan')}, with {(~training).sum():,} held out."
            )
        help_ = "`runoff fit` reads the same file."
        st.download_button(
            "Spec file",
            spec.to_toml(),
            "spec.toml",
            icon=":material/download:",
            on_click="ignore",
            help=help_,
        )
        request = Request(kind="fit", title=f"The fit of {data.name}", data=data.id, spec=spec)
        if st.button(
            "Launch the fit", icon=":material/play_arrow:", type="primary", disabled=jobs.is_running(request)
        ):
            jobs.launch(request)
    show_warnings(memory_warnings(stored.panel(data), spec) + model.warnings, border=False)

if isinstance(model, BayesianModel):
    with priors_area:
        source = data_source(data.name, data.info)
        show_chart(prior_chart(model), source)
        if isinstance(model, HazardModel):
            incidence = stored.from_panel(data, cumulative_incidence)
            show_chart(implied_chart(model, model.prior_draws(), incidence, data.info.unit), source)
