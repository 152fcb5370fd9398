"""The Fit page's fields. Each group begins as the spec `start` has it, and gives some keys of a new spec."""

from typing import Any, get_args

import streamlit as st

from dashboard.widgets.text import escape
from engine.data.design import default_covariates
from engine.data.panel import Panel
from engine.inference.devices import gpu_support_installed, no_gpu_message
from engine.inference.settings import Device, Sampler
from engine.models.base import HazardModel, Model
from engine.models.registry import model_class
from engine.models.spec import Spec
from engine.words import listing

_METHODS = {"auto": "Automatic", "independence": "Independence", "nuts": "NUTS"}
_TIMINGS = {"mid": "In mid-period", "end": "At the period's end"}
_PRIOR_SETS = {"default": "Weakly informative", "paper": "The paper's"}


def _kept(key: str, name: str) -> dict[str, Any]:
    """Streamlit forgets a field when its page is left, unless told."""
    return {"key": f"{key}:{name}", "persist_state": "session"}


def covariate_fields(panel: Panel, start: Spec, key: str) -> dict[str, Any]:
    kind, usual = model_class(start.model), default_covariates(panel)
    parts = kind.parts_for(panel)
    labels = {
        column.name: column.label
        + (" (suspected look-ahead)" if column.leak else " (behaviour)" * column.behavioural)
        for column in sorted(panel.info.columns, key=lambda column: bool(column.leak))
    }
    chosen: dict[str, list[str]] = {}
    for column, (part, label) in zip(
        st.columns(max(len(parts), 1), gap="medium"), parts.items(), strict=False
    ):
        with column:
            on = (
                st.checkbox(
                    f"**{label}**",
                    part in (start.events or parts),
                    disabled=len(parts) == 1,
                    **_kept(key, part),
                )
                or len(parts) == 1
            )
            named = start.covariates_for(part)
            if absent := [repr(name) for name in named or [] if name not in labels]:
                st.warning(escape(f"This data set has no {listing(absent)}, which the spec names."))
            picked = st.multiselect(
                f"Covariates for {label.lower()}",
                labels,
                usual if named is None else [name for name in named if name in labels],
                format_func=labels.__getitem__,
                placeholder="None: the baseline alone",
                disabled=not on,
                wrap=True,
                **_kept(key, f"{part}:covariates"),
            )
            if on:
                chosen[part] = picked
    # An untouched list stays Runoff's choice, in which an unusable column is dropped and not refused.
    changed = {
        part: names
        for part, names in chosen.items()
        if names != usual or start.covariates_for(part) is not None
    }
    lists = list(changed.values())
    same = len(changed) == len(chosen) and all(names == lists[0] for names in lists)
    return {
        "covariates": None if not changed else lists[0] if same else changed,
        "events": None if len(chosen) == len(parts) else list(chosen),
    }


def model_fields(start: Spec, key: str) -> dict[str, Any]:
    holdout, timing, scaling = st.columns(3, gap="medium", vertical_alignment="bottom")
    help_ = "Kept out of the fit, so that the model can be judged on loans that it has not seen."
    share = holdout.number_input(
        "Holdout (% of loans)",
        0.0,
        99.99,
        min(100 * start.holdout, 99.99),
        5.0,
        "%g",
        help=help_,
        **_kept(key, "holdout"),
    )
    fields: dict[str, Any] = {"holdout": round(share / 100, 10)}
    if issubclass(model_class(start.model), HazardModel):
        fields["event_timing"] = timing.selectbox(
            "An event happens",
            _TIMINGS,
            list(_TIMINGS).index(start.event_timing),
            format_func=_TIMINGS.__getitem__,
            help="A file says only in which period a loan ended. Its middle is the better guess; "
            "the paper takes its end.",
            **_kept(key, "timing"),
        )
    help_ = "Centre and scale continuous covariates. Hazard ratios are shown in their own units either way."
    return fields | {
        "standardize": scaling.toggle(
            "Standardise covariates", start.standardize, help=help_, **_kept(key, "standardize")
        )
    }


def prior_set_field(start: Spec, key: str) -> str:
    return st.segmented_control(
        "Set of priors",
        list(_PRIOR_SETS),
        default=start.prior_set,
        format_func=_PRIOR_SETS.__getitem__,
        required=True,
        **_kept(key, "priors"),
    )


def custom_prior_fields(model: Model, start: Spec, key: str) -> dict[str, str]:
    """`model` has the priors of the chosen set, which the fields begin with."""
    parts, parameters = model.parts(), model.parameters()
    options = {each.family: (f"All · {model.family_labels[each.family]}", each.prior) for each in parameters}
    options |= {
        f"{each.part}.{each.family}": (f"{parts[each.part]} · {model.family_labels[each.family]}", each.prior)
        for each in parameters
    }
    options |= {each.name: (f"{parts[each.part]} · {each.label}", each.prior) for each in parameters}
    options |= {
        name: (options[name][0] if name in options else name, prior)
        for name, prior in start.custom_priors.items()
    }
    names = st.multiselect(
        "Set my own for",
        options,
        list(start.custom_priors),
        format_func=lambda name: options[name][0],
        placeholder="Choose parameters",
        **_kept(key, "custom"),
    )
    forms = (
        "Normal(mean, sd) or StudentT(df, location, scale); for sigma, LogNormal(log_mean, log_sd), "
        "HalfNormal(sd) or Exponential(mean=...)."
    )
    return {
        name: st.text_input(
            escape(options[name][0]), str(options[name][1]), help=escape(forms), **_kept(key, f"prior:{name}")
        )
        for name in names
    }


def sampler_fields(start: Sampler, key: str) -> dict[str, Any]:
    cells = [*st.columns(4, gap="medium"), *st.columns(4, gap="medium")]
    automatic: dict[str, Any] = {"placeholder": "Automatic"}
    fields = {
        "method": cells[0].selectbox(
            "Method",
            _METHODS,
            list(_METHODS).index(start.method),
            format_func=_METHODS.__getitem__,
            help="Automatic takes the fast independence sampler, "
            "and goes over to NUTS where its checks fail.",
            **_kept(key, "method"),
        ),
        "chains": cells[1].number_input("Chains", 1, 64, start.chains, **_kept(key, "chains")),
        "draws": _optional(
            cells[2],
            "Draws a chain",
            start.draws,
            key,
            min_value=10,
            max_value=100_000,
            step=500,
            **automatic,
        ),
        "warmup": _optional(
            cells[3],
            "Warm-up steps",
            start.warmup,
            key,
            min_value=0,
            max_value=100_000,
            step=100,
            **automatic,
        ),
        "thin": cells[4].number_input("Keep one draw in", 1, 1000, start.thin, **_kept(key, "thin")),
        "target_accept": _optional(
            cells[5],
            "Target acceptance (NUTS)",
            start.target_accept,
            key,
            min_value=0.0,
            max_value=1.0,
            step=0.01,
            **automatic,
        ),
        "seed": cells[6].number_input("Seed", 0, value=start.seed, **_kept(key, "seed")),
        "device": cells[7].selectbox(
            "Device",
            get_args(Device),
            get_args(Device).index(start.device),
            format_func=lambda device: "Automatic" if device == "auto" else device.upper(),
            **_kept(key, "device"),
        ),
    }
    if fields["device"] == "gpu" and not gpu_support_installed():
        st.warning(escape(no_gpu_message()), icon=":material/memory:")
    return fields


def _optional(place: Any, label: str, value: float | None, key: str, **options: Any) -> float | None:
    """A number field that can be emptied, which Streamlit allows only if its default is empty."""
    kept = _kept(key, label)
    st.session_state.setdefault(kept["key"], value)
    number: float | None = place.number_input(label, value=None, **options, **kept)
    return number
