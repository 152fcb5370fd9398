"""A loan's inputs, in its own units. The fields hold nothing: they show the loan and report each change."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import streamlit as st

from dashboard.widgets.text import escape
from engine.data.covariates import MISSING_LEVEL, Covariate, NumberCovariate
from engine.forecast.loan import Loan
from engine.forecast.sensitivity import usual_range
from engine.reporting.loan_tables import in_own_units, label_of, value_text

Change = Callable[[str, Any], None]
_SLIDER_STEPS = 100
_PLAIN_ROLES = ("balance", "payment", "rate", "score")  # any other unlabelled column keeps its own spelling


def show_fields(
    inputs: Sequence[Covariate], loan: Loan, base: Loan, given: Collection[str], key: str, change: Change
) -> None:
    """Marks what differs from `base`, and whether it was `given` or followed from something else."""
    for covariate in inputs:
        name, column = covariate.column.name, covariate.column
        now, was = loan.values.get(name), base.values.get(name)
        unit = f" ({column.unit})" * (column.unit not in ("", "points", "percentage points"))
        words = label_of(covariate)
        if words == column.role and words in _PLAIN_ROLES:
            words = words.capitalize()
        label, marks = escape(words + unit), ""
        if now != was:
            how = "was" if name in given else "follows, from"
            marks = f" :primary-background[{how} {escape(value_text(covariate, was))}]"
        if covariate.kind == "number" and not covariate.indicator:
            if now is not None and not covariate.low <= now <= covariate.high:
                marks += " :orange[:material/warning: outside the data's range]"
            st.markdown(f":small[{label}]{marks and f' :small[{marks.strip()}]'}")
            _number(covariate, label, now, f"{key}:{name}", change)
        else:
            _choice(covariate, label + marks, now, was, f"{key}:{name}", change)


def _number(covariate: NumberCovariate, label: str, now: float | None, key: str, change: Change) -> None:
    """A box for any value, beside a slider over the usual range."""
    state, logged = st.session_state, bool(covariate.column.log_of)
    low, high = (in_own_units(covariate, end) for end in usual_range(covariate))
    step = 10.0 ** math.floor(math.log10((high - low) / _SLIDER_STEPS * 3))
    low, high = (
        round(math.ceil(low / step - 1e-9) * step, 10),
        round(math.floor(high / step + 1e-9) * step, 10),
    )
    shown = None if now is None else _tidy(in_own_units(covariate, now))
    slid = min(max(in_own_units(covariate, covariate.median) if shown is None else shown, low), high)
    for field, value in (("box", shown), ("slider", slid)):
        if state.get(f"{key}:{field}", "unset") != value:
            state[f"{key}:{field}"] = value

    def report(field: str) -> None:
        value = state[f"{key}:{field}"]
        if logged:
            value = math.log(value) if value and value > 0 else None
        change(covariate.column.name, value)

    with st.container(horizontal=True, wrap=False, vertical_alignment="center", key=f"field:{key}"):
        shared: dict[str, Any] = {
            "step": step,
            "format": "%.12g",
            "label_visibility": "collapsed",
            "on_change": report,
        }
        st.number_input(
            label, value=None, placeholder="Missing", width=112, key=f"{key}:box", args=("box",), **shared
        )
        st.slider(f"Slide {label}", low, high, key=f"{key}:slider", args=("slider",), **shared)


def _tidy(value: float) -> float:
    return float(round(value, 2) if abs(value) >= 1000 else f"{value:.5g}")


def _choice(covariate: Covariate, label: str, now: Any, was: Any, key: str, change: Change) -> None:
    values: list[Any] = [0.0, 1.0]
    if covariate.kind == "category":
        values = [None if level == MISSING_LEVEL else level for level in covariate.known]
    elif covariate.missing_share:
        values.append(None)
    by_text = {value_text(covariate, value): value for value in (*values, was, now)}
    st.session_state[key] = value_text(covariate, now)
    st.selectbox(
        label,
        by_text,
        key=key,
        on_change=lambda: change(covariate.column.name, by_text[st.session_state[key]]),
    )
