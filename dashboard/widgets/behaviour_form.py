"""The Fit page's fields for a model of behaviour."""

from typing import Any

import streamlit as st

from dashboard import stored
from dashboard.widgets.spec_form import kept
from dashboard.widgets.text import escape
from engine.data.past import usual_outcomes
from engine.models.base import Model
from engine.models.spec import Spec
from engine.words import listing
from engine.workspace.store import StoredData

_CHOICES = {
    "correlation": (
        "Random effects are correlated",
        {"full": "Across all outcomes (JM2)", "by_outcome": "Within each outcome (JM1)"},
    ),
    "association": (
        "The hazard reads",
        {"random_effects": "The random effects", "current_value": "Each outcome's current value"},
    ),
}


def behaviour_fields(
    kind: type[Model], data: StoredData, start: Spec, above: dict[str, Any], key: str
) -> dict[str, Any]:
    """Only those that the model reads. `above` has the fields that come before them."""
    if "outcomes" not in kind.keys:
        return {}

    def pick(label: str, options: dict[str, str], first: list[str], name: str, **look: Any) -> list[str]:
        if absent := [repr(each) for each in first if each not in options]:
            st.warning(escape(f"The spec names {listing(absent)}, which cannot be used here."))
        first = [each for each in first if each in options]
        return st.multiselect(
            label, options, first, format_func=options.__getitem__, wrap=True, **look, **kept(key, name)
        )

    columns, usual = data.info.columns, stored.from_panel(data, usual_outcomes)
    moving = {each.name: each.label for each in columns if each.moving and each.kind == "number"}
    left, right = st.columns(2, gap="medium")
    with left:
        help_ = "Columns that the borrower moves, such as a balance or an internal score."
        outcomes = pick("**Behaviour to model**", moving, start.outcomes or usual, "outcomes", help=help_)
    fields: dict[str, Any] = {
        "outcomes": outcomes or None,
        "covariates": _without(above["covariates"], outcomes),
    }
    if twice := [
        moving[name]
        for name in outcomes
        if name in (Spec(covariates=above["covariates"]).all_covariates or [])
    ]:
        st.caption(escape(f"Modelled as behaviour, and so not also as a covariate: {listing(twice)}."))
    if "lag" in kind.keys:
        fields["lag"] = right.number_input(
            f"Lag ({data.info.unit}s)", 1, 120, start.lag or data.info.periods_per_year, **kept(key, "lag")
        )
    if "fixed_slope" in kind.keys:
        named = start.sloped_among(outcomes)
        with right:
            chosen = {name: moving[name] for name in outcomes}
            fields["fixed_slope"] = pick(
                "With a trend that all loans share",
                chosen,
                [name for name in named if name in chosen],
                f"slopes:{outcomes}",
                placeholder="None",
            )
    if "outcome_covariates" in kind.keys:
        fixed, given = (
            {each.name: each.label for each in columns if not each.moving},
            start.outcome_covariates,
        )
        found = {}
        for cell, name in zip(st.columns(max(len(outcomes), 2), gap="medium"), outcomes, strict=False):
            with cell:
                first = (given.get(name) if isinstance(given, dict) else given) or []
                found[name] = pick(
                    escape(f"Covariates for {moving[name]}"),
                    fixed,
                    first,
                    f"explains:{name}",
                    placeholder="None",
                )
        fields["outcome_covariates"] = {name: names for name, names in found.items() if names} or None
    read = [name for name in _CHOICES if name in kind.keys]
    for cell, name in zip(st.columns(2, gap="medium") if read else [], read, strict=False):
        label, options = _CHOICES[name]
        fields[name] = cell.selectbox(
            label, options, list(options).index(getattr(start, name)), options.__getitem__, **kept(key, name)
        )
    return fields


def _without(covariates: Any, outcomes: list[str]) -> Any:
    if isinstance(covariates, dict):
        return {part: _without(names, outcomes) for part, names in covariates.items()}
    return covariates and [name for name in covariates if name not in outcomes]
