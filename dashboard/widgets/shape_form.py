"""The Fit page's fields for a regression's form: baselines, curves, interactions and shrinkage."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import streamlit as st

from dashboard.widgets.text import escape
from engine.data.panel import Panel
from engine.data.splines import FEWEST_KNOTS, MOST_KNOTS
from engine.models.base import Model
from engine.models.spec import USUAL_KNOTS, Spec
from engine.words import amount, listing

Memory = Callable[[str], dict[str, Any]]
"""From a field's name to the arguments that make Streamlit remember it."""

_BASELINES = {"lognormal": "Lognormal", "spline": "Spline"}
_SHRINKAGE = {"": "None", "ridge": "Ridge: many small effects", "horseshoe": "Horseshoe: a few that matter"}
_KNOTS = range(FEWEST_KNOTS, MOST_KNOTS + 1)


def shape_fields(
    kind: type[Model], panel: Panel, start: Spec, used: Mapping[str, list[str]], kept: Memory
) -> dict[str, Any]:
    """Only those that the model reads. `used` has the covariates of each part that is fitted."""
    if "splines" not in kind.keys:
        return {}
    given = start.splines or start.interactions or start.shrinkage or start.baseline != "lognormal"
    title = (
        "Baselines, curves, interactions and shrinkage"
        if "baseline" in kind.keys
        else "Curves and interactions"
    )
    with st.expander(title, expanded=bool(given)):
        fields = _baseline_fields(kind.parts_for(panel), start, used, kept) if "baseline" in kind.keys else {}
        left, right = st.columns(2, gap="medium")
        with left:
            fields["splines"] = _splines(panel, start, used, kept)
        with right:
            fields["interactions"] = _interactions(panel, start, used, kept)
    return fields


def _baseline_fields(
    parts: dict[str, str], start: Spec, used: Mapping[str, list[str]], kept: Memory
) -> dict[str, Any]:
    *cells, knots, shrinkage = st.columns([2] * len(used) + [2, 3], gap="medium")
    chosen = {
        part: cell.selectbox(
            f"Baseline for {parts[part].lower()}",
            _BASELINES,
            list(_BASELINES).index(start.baseline_for(part)),
            _BASELINES.__getitem__,
            help="The lognormal hazard rises and then falls. A spline takes whatever shape the loans show.",
            **kept(f"{part}:baseline"),
        )
        for cell, part in zip(cells, used, strict=True)
    }
    numbers, kinds = [0, *_KNOTS], set(chosen.values())
    number = knots.selectbox(
        "Knots of a spline baseline",
        numbers,
        numbers.index(start.baseline_knots or 0),
        lambda each: str(each or "Automatic"),
        help="More knots follow the ages more closely, and need more events.",
        disabled="spline" not in kinds,
        **kept("baseline_knots"),
    )
    prior = shrinkage.selectbox(
        "Shrinkage",
        _SHRINKAGE,
        list(_SHRINKAGE).index(start.shrinkage or ""),
        _SHRINKAGE.__getitem__,
        help="For many covariates and few events: it learns how far to pull the coefficients towards zero. "
        "The horseshoe leaves large effects alone, and needs NUTS, which is slower.",
        **kept("shrinkage"),
    )
    return {
        "baseline": next(iter(kinds)) if len(kinds) == 1 else chosen,
        "baseline_knots": number if number and "spline" in kinds else None,
        "shrinkage": prior or None,
    }


def _splines(panel: Panel, start: Spec, used: Mapping[str, list[str]], kept: Memory) -> Any:
    names = dict.fromkeys(name for each in used.values() for name in each)
    labels = {name: column.label for name in names if (column := panel.info.column(name)).kind == "number"}
    _warn_of_lost("a spline for", [repr(name) for name in start.spline_knots if name not in labels])
    chosen = st.multiselect(
        "Enter as curves",
        labels,
        [name for name in start.spline_knots if name in labels],
        format_func=labels.__getitem__,
        placeholder="None: every effect is a straight line",
        help="A natural cubic spline, for an effect such as prepayment's S-curve in the rate incentive.",
        wrap=True,
        **kept("splines"),
    )
    knots: dict[str, Any] = {}
    for name in chosen:
        first = start.spline_knots.get(name, USUAL_KNOTS)
        options: dict[str, Any] = {str(number): number for number in _KNOTS}
        shown = str(first) if isinstance(first, int) else f"At {listing(map(amount, first))}"
        options[shown] = first
        label = escape(f"Knots for {labels[name]}")
        knots[name] = options[
            st.selectbox(label, options, list(options).index(shown), **kept(f"knots:{name}"))
        ]
    return (chosen or None) if all(each == USUAL_KNOTS for each in knots.values()) else knots


def _interactions(panel: Panel, start: Spec, used: Mapping[str, list[str]], kept: Memory) -> Any:
    given = {frozenset(pair): pair for pair in start.interactions or []}
    pairs = {frozenset(pair): pair for names in used.values() for pair in combinations(names, 2)}
    # Each pair is one option, under text that stays the same when the covariates are put in another order.
    options = {repr(sorted(both)): given.get(both, pair) for both, pair in pairs.items()}
    labels = {each.name: each.label for each in panel.info.columns}
    _warn_of_lost(
        "an interaction of", [" with ".join(map(repr, given[both])) for both in given if both not in pairs]
    )
    chosen = st.multiselect(
        "Interactions",
        options,
        [repr(sorted(both)) for both in given if both in pairs],
        format_func=lambda option: " × ".join(labels[name] for name in options[option]),
        placeholder="None",
        help="Lets the effect of one covariate depend on another, for each cause that has both.",
        wrap=True,
        **kept("interactions"),
    )
    return [options[option] for option in chosen] or None


def _warn_of_lost(what: str, names: list[str]) -> None:
    if names:
        st.warning(escape(f"The spec asks for {what} {listing(names)}, which these covariates do not allow."))
