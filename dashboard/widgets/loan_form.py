"""The Loan page's fields: which loan, and what is different about it."""

import math
from collections.abc import Sequence
from typing import Any

import streamlit as st

from dashboard import stored
from dashboard.widgets.text import escape
from engine.data.covariates import MISSING_LEVEL, Covariate, NumberCovariate
from engine.forecast.choosing import (
    describe_loan,
    loans_to_offer,
    pick_loan,
    term_column,
    typical_loan,
    usual_term,
)
from engine.forecast.loan import Loan
from engine.forecast.periods import LONGEST_HORIZON
from engine.models.run import Run
from engine.words import amount
from engine.workspace.store import StoredData


def book_loan(data: StoredData) -> tuple[Loan, str]:
    """A loan of the data set, and a key that tells it from any other."""
    loan_id = st.selectbox(
        "Loan",
        stored.from_panel(data, loans_to_offer),
        accept_new_options=True,
        help="Open loans come first. Type any other id to find it.",
        key=f"loan:{data.id}",
        persist_state="session",
    )
    is_open, story = stored.from_panel(data, describe_loan, loan_id)
    st.caption(escape(story))
    afresh = st.toggle(
        "From origination",
        not is_open,
        disabled=not is_open,
        key=f"afresh:{is_open}",
        persist_state="session",
    )
    return stored.from_panel(data, pick_loan, loan_id, afresh), f"{data.id}:{loan_id}:{afresh}"


def typed_loan(run: Run, data: StoredData) -> tuple[Loan, str]:
    key, unit = f"typed:{data.id}", data.info.unit
    with st.expander("The new loan", expanded=True):
        left, right = st.columns(2)
        age = left.number_input(
            f"Age ({unit}s)", 0, LONGEST_HORIZON, 0, key=f"{key}:age", persist_state="session"
        )
        column, term = stored.from_panel(data, term_column), None
        if column not in run.info.covariates:
            st.session_state.setdefault(f"{key}:term", stored.from_panel(data, usual_term))
            term = right.number_input(
                f"Term ({unit}s)",
                1,
                LONGEST_HORIZON,
                None,
                placeholder="Unknown",
                key=f"{key}:term",
                persist_state="session",
            )
        values = _fields(run.model.covariates(), typical_loan(run), f"{key}:values", mark_changes=False)
    return Loan(values, age, values.get(column or "", term), column), key


def changes_to(run: Run, loan: Loan, key: str) -> dict[str, Any]:
    """The covariates that the analyst has changed, with their new values."""
    resets = st.session_state.setdefault("what_if_resets", 0)
    heading = st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="distribute")
    values = _fields(run.model.covariates(), loan, f"what-if:{key}:{resets}", mark_changes=True)
    changes = {name: value for name, value in values.items() if value != loan.values[name]}
    heading.markdown("**What if it were different?**", width="content")
    heading.button(
        "Reset",
        type="tertiary",
        disabled=not changes,
        on_click=st.session_state.update,
        args=({"what_if_resets": resets + 1},),
    )
    return changes


def _fields(covariates: Sequence[Covariate], loan: Loan, key: str, *, mark_changes: bool) -> dict[str, Any]:
    values = {}
    for covariate in covariates:
        name, was = covariate.column.name, loan.values[covariate.column.name]
        field_key = f"{key}:{name}:{was}"
        if covariate.kind == "number" and not covariate.indicator:
            values[name] = _number_field(covariate, was, field_key, mark_changes)
        else:
            values[name] = _choice_field(covariate, was, field_key, mark_changes)
    return values


def _number_field(
    covariate: NumberCovariate, was: float | None, key: str, mark_changes: bool
) -> float | None:
    """A column that holds a logarithm is entered as the amount itself."""
    column, shown, step = covariate.column, was, covariate.step
    if column.log_of:
        shown, step = None if was is None else round(math.exp(was), 2), math.exp(covariate.median) / 4
    label = escape(column.log_of or column.label + f" ({column.unit})" * (column.unit not in ("", "points")))
    if st.session_state.setdefault(key, shown) != shown and mark_changes:
        label += f" :primary[· was {'missing' if shown is None else escape(amount(shown))}]"
    entered = st.number_input(
        label,
        min_value=0.01 if column.log_of else None,
        value=None,
        step=10.0 ** math.floor(math.log10(step / 2)),
        format="%.10g",
        placeholder="Missing",
        key=key,
        persist_state="session",
    )
    if entered == shown:
        return was
    return math.log(entered) if column.log_of and entered else entered


def _choice_field(covariate: Covariate, was: Any, key: str, mark_changes: bool) -> Any:
    names: dict[Any, str] = {0.0: "No", 1.0: "Yes"}
    if covariate.kind == "category":
        names = {None if level == MISSING_LEVEL else level: level for level in covariate.known}
    elif covariate.missing_share:
        names[None] = MISSING_LEVEL
    names.setdefault(was, MISSING_LEVEL if was is None else str(was))
    label, spelt = escape(covariate.column.label), list(names.values())
    if mark_changes and st.session_state.get(key, names[was]) != names[was]:
        label += f" :primary[· was {escape(names[was])}]"
    return list(names)[
        spelt.index(st.selectbox(label, spelt, spelt.index(names[was]), key=key, persist_state="session"))
    ]
