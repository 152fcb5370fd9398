"""The Fit page's choice of where the work is done."""

import streamlit as st

from dashboard.widgets.spec_form import kept
from dashboard.widgets.text import escape
from engine.cluster.address import normal_address, only_scheduler
from engine.cluster.connection import describe_cluster
from engine.errors import RunoffError
from engine.models.base import FitsInPieces, Model
from engine.models.spec import Spec


def scheduler_field(kind: type[Model], start: Spec, key: str) -> str | None:
    """An address can be typed only where the server has not been given one, or told to use none."""
    if (only := only_scheduler()) == "":
        return None
    st.subheader("Cluster", anchor=False)
    with st.container(border=True):
        row = st.container(horizontal=True, vertical_alignment="bottom")
        if only:
            wanted = row.toggle("Use the team's cluster", start.scheduler == only, **kept(key, "cluster"))
            address = only if wanted else ""
        else:
            address = row.text_input(
                "Dask scheduler",
                start.scheduler or "",
                placeholder="None: work on this machine",
                help="Its address, such as `tls://dask.example.org:8786`.",
                width=420,
                **kept(key, "scheduler"),
            ).strip()
        if row.button("Check the cluster", icon=":material/lan:", disabled=not address):
            try:
                with st.spinner("Calling the scheduler"):
                    st.success(escape(describe_cluster(normal_address(address))), icon=":material/check:")
            except RunoffError as error:
                st.error(escape(error), icon=":material/error:")
        if address:
            fit = (
                "The fit runs there too, except with NUTS, Gibbs or a horseshoe prior."
                if issubclass(kind, FitsInPieces)
                else "This model's own fit runs on this machine."
            )
            st.caption(
                f"Loans are sent to its workers for folds, challengers, scoring and projections. {fit}"
            )
    return address or None
