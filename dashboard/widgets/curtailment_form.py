"""The Fit page's fields for models of curtailments."""

from typing import Any

import streamlit as st

from dashboard import stored
from dashboard.widgets.curtailment_views import show_census, tolerance_field
from dashboard.widgets.spec_form import kept
from dashboard.widgets.text import escape
from engine.data.design import default_covariates
from engine.data.smm import lacking_for_smm, smm_census, smm_columns
from engine.models.base import Model
from engine.models.spec import Spec
from engine.words import count
from engine.workspace.store import StoredData

_AGE_TERMS = {2: "A curve: age and its square", 1: "A straight line", 0: "Not at all"}


def curtailment_fields(
    kind: type[Model], data: StoredData, start: Spec, chosen: dict[str, Any], key: str
) -> dict[str, Any]:
    """Only those that the model reads. `chosen` has the fields above them."""
    panel = stored.panel(data)
    fields: dict[str, Any] = {}
    if "smm_tolerance" not in kind.keys or lacking_for_smm(panel):
        return {}
    left, middle, right = st.columns(3, gap="medium")
    if "smm" not in smm_columns(data.info):
        with left:
            fields["smm_tolerance"] = tolerance_field(start.smm_tolerance, key)
    if "age_terms" in kind.keys:
        first = list(_AGE_TERMS).index(start.age_terms_for(next(iter(kind.parts_for(panel)))))
        fields["age_terms"] = middle.selectbox(
            "Loan age enters as", _AGE_TERMS, first, _AGE_TERMS.__getitem__, **kept(key, "age")
        )
    if "squared" in kind.keys:
        used = _used(chosen["covariates"], default_covariates(panel), len(kind.parts_for(panel)))
        labels = {
            each.name: each.label for each in data.info.columns if each.kind == "number" and each.name in used
        }
        squared = [name for name in start.squared or [] if name in labels]
        fields["squared"] = (
            right.multiselect(
                "Also squared",
                labels,
                squared,
                format_func=labels.__getitem__,
                placeholder="None",
                **kept(key, "squared"),
            )
            or None
        )
    census = stored.from_panel(data, smm_census, fields.get("smm_tolerance", start.smm_tolerance))
    used_rows, left_out = (int(census.loc[census["used"] == used, "rows"].sum()) for used in (True, False))
    title = f"{count(used_rows, data.info.unit)} with an SMM, and {left_out:,} left out"
    with st.expander(escape(title), expanded=bool(left_out), key=f"{key}:census"):
        show_census(census, data.info.unit)
    return fields


def _used(covariates: list[str] | dict[str, list[str]] | None, usual: list[str], parts: int) -> list[str]:
    if isinstance(covariates, dict):
        return [name for names in covariates.values() for name in names] + usual * (len(covariates) < parts)
    return usual if covariates is None else covariates
