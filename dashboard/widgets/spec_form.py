"""The Fit page's fields. Each group begins as the spec `start` has it, and gives some keys of a new spec."""

from collections.abc import Callable
from functools import partial
from typing import Any, get_args

import streamlit as st

from dashboard import selection, stored
from dashboard.widgets.shape_form import shape_fields
from dashboard.widgets.text import escape
from engine.data.design import default_covariates
from engine.data.panel import Panel
from engine.errors import suggest
from engine.inference.devices import gpu_support_installed, no_gpu_message
from engine.inference.priors import Prior, forms_like
from engine.inference.settings import Device, Sampler
from engine.models.base import SHARED, BayesianModel, Model
from engine.models.registry import MODELS, default_model, model_class
from engine.models.spec import Spec
from engine.reporting.tables import part_label
from engine.words import listing
from engine.workspace.store import StoredData, StoredRun

_METHODS = {
    "auto": "Automatic",
    "independence": "Independence",
    "nuts": "NUTS",
    "gibbs": "Gibbs (the paper's)",
    "laplace": "Laplace",
}
_TIMINGS = {"mid": "In mid-period", "end": "At the period's end"}
_PRIOR_SETS = {"default": "Weakly informative", "paper": "The paper's"}


def kept(key: str, name: str) -> dict[str, Any]:
    """Streamlit forgets a field when its page is left, unless told."""
    return {"key": f"{key}:{name}", "persist_state": "session"}


def starting_spec(data: StoredData, earlier: dict[str, StoredRun]) -> tuple[Spec, str]:
    """The spec that the fields begin as, and a key that changes with it."""
    origins = {"defaults": "The defaults", "file": "A spec file"}
    origins |= {
        run_id: f"{selection.run_label(run)} · {run.info.data.name}" for run_id, run in earlier.items()
    }
    left, right = st.columns([1, 2], gap="medium")
    origin = left.selectbox("Start from", origins, format_func=origins.__getitem__, **kept("origin", data.id))
    start = earlier[origin].info.spec if origin in earlier else Spec()
    if origin == "file" and (file := st.file_uploader("Spec file", type="toml", max_upload_size=1)):
        start, origin = Spec.from_toml(file.getvalue()), file.file_id
    if "model" not in start.model_fields_set:
        start = start.model_copy(update={"model": default_model(stored.panel(data))})
    key = f"fit:{data.id}:{origin}"
    parts = model_class(start.model).parts_for(stored.panel(data))
    for part in start.covariates if isinstance(start.covariates, dict) else []:
        if part not in parts:
            st.warning(
                escape(
                    f"The spec gives covariates for {part!r}, which cannot be fitted here. "
                    f"{suggest(part, parts)}"
                )
            )
    model = right.selectbox(
        "Model",
        MODELS,
        list(MODELS).index(start.model),
        format_func=lambda name: f"{MODELS[name].title}: {MODELS[name].summary}",
        **kept(key, "model"),
    )
    return start.model_copy(update={"model": model}), key


def _pick_covariates(
    label: str, panel: Panel, named: list[str] | None, *, on: bool = True, **memory: Any
) -> list[str]:
    labels = {
        column.name: column.label
        + (" (suspected look-ahead)" if column.leak else " (behaviour)" * column.behavioural)
        for column in sorted(panel.info.columns, key=lambda column: bool(column.leak))
        if column.role != "smm" or column.lagged
    }
    if absent := [repr(name) for name in named or [] if name not in labels]:
        st.warning(escape(f"This data set has no {listing(absent)}, which the spec names."))
    return st.multiselect(
        label,
        labels,
        [name for name in (default_covariates(panel) if named is None else named) if name in labels],
        format_func=labels.__getitem__,
        placeholder="None: the baseline alone",
        disabled=not on,
        wrap=True,
        **memory,
    )


def _covariate_fields(kind: type[Model], panel: Panel, start: Spec, key: str) -> dict[str, Any]:
    """Causes can be ticked, and have a list each. Other parts share one list, unless they are set apart."""
    usual, parts, optional = default_covariates(panel), kind.parts_for(panel), "events" in kind.keys
    chosen = dict.fromkeys(parts, usual)
    if not optional and "covariates" not in kind.keys:
        return {}
    by_part, area = isinstance(start.covariates, dict), st.container()
    if optional or (
        len(parts) > 1 and st.toggle("Give each part its own covariates", by_part, **kept(key, "apart"))
    ):
        for column, (part, label) in zip(
            area.columns(max(len(parts), 1), gap="medium"), parts.items(), strict=False
        ):
            with column:
                on = not optional or (
                    st.checkbox(
                        f"**{label}**",
                        part in (start.events or parts),
                        disabled=len(parts) == 1,
                        **kept(key, part),
                    )
                    or len(parts) == 1
                )
                if "covariates" in kind.keys:
                    heading = f"Covariates for {label.lower()}" if optional else label
                    named = start.covariates_for(part)
                    chosen[part] = _pick_covariates(
                        heading, panel, named, on=on, **kept(key, f"{part}:covariates")
                    )
                if not on:
                    del chosen[part]
    else:
        with area:
            chosen = dict.fromkeys(
                parts, _pick_covariates("Covariates", panel, start.all_covariates, **kept(key, "covariates"))
            )
    # An untouched list stays Runoff's choice, in which an unusable column is dropped and not refused.
    changed = {
        part: names
        for part, names in chosen.items()
        if "covariates" in kind.keys and (names != usual or start.covariates_for(part) is not None)
    }
    lists = list(changed.values())
    same = len(changed) == len(chosen) and all(names == lists[0] for names in lists)
    return {
        "covariates": None if not changed else lists[0] if same else changed,
        "events": None if len(chosen) == len(parts) else list(chosen),
    }


def model_fields(panel: Panel, start: Spec, key: str) -> tuple[type[Model], dict[str, Any]]:
    """Only those that the model reads."""
    kind = model_class(start.model)
    fields: dict[str, Any] = {"model": start.model, "holdout_seed": start.holdout_seed} | _covariate_fields(
        kind, panel, start, key
    )
    holdout, *cells = st.columns(3, gap="medium", vertical_alignment="bottom")
    help_ = "Kept out of the fit, so that the model can be judged on loans that it has not seen."
    share = holdout.number_input(
        "Holdout (% of loans)",
        0.0,
        99.99,
        min(100 * start.holdout, 99.99),
        5.0,
        "%g",
        help=help_,
        **kept(key, "holdout"),
    )
    fields["holdout"] = round(share / 100, 10)
    if "event_timing" in kind.keys:
        fields["event_timing"] = cells.pop(0).selectbox(
            "An event happens",
            _TIMINGS,
            list(_TIMINGS).index(start.event_timing),
            format_func=_TIMINGS.__getitem__,
            help="A file says only in which period a loan ended. Its middle is the better guess; "
            "the paper takes its end.",
            **kept(key, "timing"),
        )
    help_ = "Centre and scale continuous covariates. Effects are shown in their own units either way."
    if "standardize" in kind.keys:
        fields["standardize"] = cells.pop(0).toggle(
            "Standardise covariates", start.standardize, help=help_, **kept(key, "standardize")
        )
    named = Spec(covariates=fields.get("covariates"))
    used = {
        part: default_covariates(panel) if (names := named.covariates_for(part)) is None else names
        for part in kind.parts_for(panel)
        if fields.get("events") is None or part in fields["events"]
    }
    return kind, fields | shape_fields(kind, panel, start, used, partial(kept, key))


def prior_set_field(start: Spec, key: str) -> str:
    return st.segmented_control(
        "Set of priors",
        list(_PRIOR_SETS),
        default=start.prior_set,
        format_func=_PRIOR_SETS.__getitem__,
        required=True,
        **kept(key, "priors"),
    )


def custom_prior_fields(model: BayesianModel, start: Spec, key: str) -> dict[str, str]:
    """`model` has the priors of the chosen set, which the fields begin with."""
    parameters, families = [*model.parameters(), *model.hyperparameters()], model.family_labels
    having = [(each, each.prior, part_label(model, each.part)) for each in parameters if each.prior]
    options: dict[str, tuple[str, Prior]] = {
        each.family: (f"All · {families[each.family]}", prior) for each, prior, _ in having
    }
    options |= {
        f"{each.part}.{each.family}": (f"{part} · {families[each.family]}", prior)
        for each, prior, part in having
        if each.part != SHARED
    }
    options |= {each.name: (f"{part} · {each.label}", prior) for each, prior, part in having}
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
        **kept(key, "custom"),
    )
    return {
        name: st.text_input(
            escape(options[name][0]),
            str(options[name][1]),
            help=escape(f"One of {forms_like(options[name][1])}."),
            **kept(key, f"prior:{name}"),
        )
        for name in names
    }


def sampler_fields(kind: type[Model], start: Sampler, key: str) -> dict[str, Any]:
    """Only those that the model reads."""
    automatic, devices = partial(_optional, key=key), get_args(Device)
    method_help = "Automatic takes the model's fastest method"
    method_help += "." if "laplace" in kind.methods else ", and goes over to NUTS where its checks fail."
    widgets: dict[str, Callable[[], Any]] = {
        "method": lambda: st.selectbox(
            "Method",
            kind.methods,
            kind.methods.index(start.method) if start.method in kind.methods else 0,
            _METHODS.__getitem__,
            help=method_help,
            **kept(key, f"method:{kind.methods}"),
        ),
        "chains": lambda: st.number_input("Chains", 1, 64, start.chains, **kept(key, "chains")),
        "draws": lambda: automatic("Draws a chain", start.draws, 10, 100_000, 500),
        "warmup": lambda: automatic("Warm-up steps", start.warmup, 0, 100_000, 100),
        "thin": lambda: st.number_input("Keep one draw in", 1, 1000, start.thin, **kept(key, "thin")),
        "target_accept": lambda: automatic("Target acceptance (NUTS)", start.target_accept, 0.0, 1.0, 0.01),
        "seed": lambda: st.number_input("Seed", 0, value=start.seed, **kept(key, "seed")),
        "device": lambda: st.selectbox(
            "Device",
            devices,
            devices.index(start.device),
            lambda name: "Automatic" if name == "auto" else name.upper(),
            **kept(key, "device"),
        ),
    }
    fields: dict[str, Any] = {}
    if read := [name for name in widgets if kind.keys & {"sampler", f"sampler.{name}"}]:
        st.subheader("Chains" if "sampler" in kind.keys else "Computation", anchor=False)
        box = st.container(border=True)
        cells = [cell for _ in range(0, len(read), 4) for cell in box.columns(4, gap="medium")]
        for cell, name in zip(cells, read, strict=False):
            with cell:
                fields[name] = widgets[name]()
    if fields.get("device") == "gpu" and not gpu_support_installed():
        st.warning(escape(no_gpu_message()), icon=":material/memory:")
    return fields


def _optional(label: str, value: float | None, least: Any, most: Any, step: Any, *, key: str) -> Any:
    """A number field that can be emptied, which Streamlit allows only if its default is empty."""
    memory = kept(key, label)
    st.session_state.setdefault(memory["key"], value)
    return st.number_input(label, least, most, None, step, placeholder="Automatic", **memory)
