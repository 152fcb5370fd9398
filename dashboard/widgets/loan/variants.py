"""The loan's named variants, and the fields of the one being edited."""

import math
from collections.abc import Sequence
from typing import Any

import streamlit as st

from dashboard.widgets.loan.choice import Choice
from dashboard.widgets.loan.fields import show_fields
from engine.data.covariates import Covariate
from engine.forecast.what_if import MOST_VARIANTS, Variant
from engine.reporting.loan_tables import UNCHANGED

_LETTERS = "ABCD"
_THE_LOAN = "The loan"


def restore(key: str, variants: Sequence[Variant]) -> None:
    st.session_state[f"variants:{key}"] = dict(zip(_LETTERS, variants, strict=False))
    st.session_state[f"editing:{key}"] = _LETTERS[0]


def edit_variants(choice: Choice, inputs: Sequence[Covariate]) -> tuple[list[Variant], str]:
    """Those that change anything, and the name of the loan to look at."""
    state, editing = st.session_state, f"editing:{choice.key}"
    variants: dict[str, Variant] = state.setdefault(f"variants:{choice.key}", {})
    if not variants:
        _add(variants, {})
    tabs = [_THE_LOAN] * (choice.loan_id is None) + sorted(variants)
    if state.get(editing) not in tabs:
        state[editing] = tabs[0]
    # A change made under another run may be of a column that this one has no field for.
    offered = {each.column.name for each in inputs} & set(choice.loan.values)
    live = {
        letter: each.model_copy(
            update={"changes": {name: value for name, value in each.changes.items() if name in offered}}
        )
        for letter, each in sorted(variants.items())
    }

    st.markdown("**What if it were different?**")
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        letter = st.segmented_control(
            "Variant", tabs, required=True, label_visibility="collapsed", key=editing, persist_state="session"
        )
        copied = live[letter].changes if letter in live else {}
        st.button(
            "Add",
            icon=":material/add:",
            type="tertiary",
            help=f"Start another variant from this one. There can be {MOST_VARIANTS}.",
            disabled=len(variants) == MOST_VARIANTS,
            on_click=lambda: state.update({editing: _add(variants, copied)}),
        )
    if letter is None or letter == _THE_LOAN:
        own = [each for each in inputs if each.column.name != choice.loan.term_column]

        def apply(name: str, value: Any) -> None:
            state[choice.key] = state[choice.key].changed({name: value})

        show_fields(own, choice.loan, choice.loan, (), f"{choice.key}:own", apply)
    else:
        _edit(variants, letter, live[letter], choice, inputs)
    shown = live[letter].name if letter in live and live[letter].changes else UNCHANGED
    return [each for each in live.values() if each.changes], shown


def _add(variants: dict[str, Variant], changes: dict[str, Any]) -> str:
    letter = next(each for each in _LETTERS if each not in variants)
    variants[letter] = Variant(name=_free_name(variants, letter, f"Variant {letter}"), changes=changes)
    return letter


def _free_name(variants: dict[str, Variant], letter: str, name: str) -> str:
    taken = {UNCHANGED, *(each.name for other, each in variants.items() if other != letter)}
    return name if name not in taken else _free_name(variants, letter, f"{name} ({letter})")


def _edit(
    variants: dict[str, Variant], letter: str, variant: Variant, choice: Choice, inputs: Sequence[Covariate]
) -> None:
    state, key = st.session_state, f"{choice.key}:{letter}"

    def update(**fields: Any) -> None:
        variants[letter] = variants[letter].model_copy(update=fields)

    def remove() -> None:
        variants.pop(letter, None)

    def rename() -> None:
        update(name=_free_name(variants, letter, state[f"name:{key}"].strip() or f"Variant {letter}"))

    def change(name: str, value: Any) -> None:
        others = {each: given for each, given in variants[letter].changes.items() if each != name}
        without = choice.loan.changed(
            {each: others[each] for each in others if each in choice.loan.values}
        ).values[name]
        same = (
            math.isclose(value, without, rel_tol=1e-7)
            if isinstance(value, float) and without is not None
            else value == without
        )
        update(changes=others if same else others | {name: value})

    with st.container(horizontal=True, wrap=False, vertical_alignment="center", gap="xsmall"):
        if state.get(f"name:{key}") != variant.name:
            state[f"name:{key}"] = variant.name
        st.text_input(
            "Variant's name", max_chars=40, label_visibility="collapsed", key=f"name:{key}", on_change=rename
        )
        alone = len(variants) == 1
        st.button(
            "Reset" if alone else "Remove",
            type="tertiary",
            disabled=alone and not variant.changes,
            on_click=remove,
        )
    show_fields(inputs, choice.loan.changed(variant.changes), choice.loan, variant.changes, key, change)
