"""Which loans to measure on. Validation and Compare share the choice, and the results are made once."""

from pathlib import Path
from typing import Any

import streamlit as st

from dashboard import selection, stored
from dashboard.widgets import jobs
from dashboard.widgets.text import progress_bar, show_warnings
from engine.data.calendar import period_text
from engine.models.behaviour import BehaviourModel
from engine.models.registry import model_class
from engine.validation.spec import ValidationSpec
from engine.validation.splits import calendar_span, fold_names
from engine.validation.validating import Validation
from engine.words import count
from engine.workspace.assessments import subject, validate_all, validation_folder, validation_of
from engine.workspace.jobs import Request
from engine.workspace.store import StoredData, StoredRun, Workspace

_SPLITS = {
    "holdout": "The run's holdout",
    "folds": "Cross-validation",
    "fold_column": "The file's folds",
    "date": "Out of time, by date",
    "vintage": "Out of time, by vintage",
    "data": "Another data set",
    "training": "The training loans (in-sample)",
}
_MOST_AT_ONCE = 30_000  # loans in a data set whose validation is worth waiting for on the page


def split_fields(data: StoredData, run: StoredRun) -> ValidationSpec:
    info, folds = data.info, stored.from_panel(data, fold_names)
    others = selection.data_labels([each for each in Workspace().datasets().entries if each.info.has_loans])
    others.pop(data.id, None)
    possible = {"fold_column": folds, "date": info.calendar, "vintage": info.calendar, "data": others}

    def kept(name: str) -> dict[str, Any]:
        return {"key": f"split:{data.id}:{name}", "persist_state": "session"}

    def period_field(label: str, name: str, share: float | None, **options: Any) -> str | None:
        first, last = stored.from_panel(data, calendar_span, name == "vintage")
        periods = [period_text(info, period) for period in range(first, max(last, first + 1))]
        index = None if share is None else int(share * len(periods))
        return st.selectbox(label, periods, index, width=210, **options, **kept(name))

    with st.container(horizontal=True, vertical_alignment="bottom"):
        split = st.selectbox(
            "Measure on",
            [name for name in _SPLITS if possible.get(name, True)],
            format_func=_SPLITS.__getitem__,
            width=250,
            **kept("split"),
        )
        keys: dict[str, Any] = {"split": split}
        if split == "folds":
            keys["folds"] = st.number_input("Folds", 2, 20, 5, width=130, **kept("folds"))
        elif split == "fold_column":
            keys["test_folds"] = (
                st.multiselect("Test on", folds, placeholder="Each in turn", width=190, **kept("test"))
                or None
            )
            keys["train_folds"] = (
                st.multiselect("Fit on", folds, placeholder="All the others", width=190, **kept("train"))
                or None
            )
        elif split in ("date", "vintage"):
            keys["cutoff"] = period_field(
                "Fit on the data up to" if split == "date" else "Fit on originations up to", split, 0.6
            )
        elif split == "data":
            keys["data"] = st.selectbox(
                "Data set to test on", others, format_func=others.__getitem__, width=210, **kept("data")
            )
        if subject(run) != "endings":  # each period is forecast from its own start, so there is no horizon
            return ValidationSpec.from_dict(keys)
        if info.calendar and split != "date":
            keys["as_of"] = period_field("Forecast from", "as_of", None, placeholder="Each loan's first row")
        usual = [str(years * info.periods_per_year) for years in (1, 2, 3, 4, 5, 6, 10)]
        typed = st.multiselect(
            f"Horizons ({info.unit}s)",
            usual,
            placeholder="2, 4 and 6 years",
            accept_new_options=True,
            width=280,
            **kept("horizons"),
        )
        if issubclass(model_class(run.info.spec.model), BehaviourModel):
            keys["window"] = st.number_input(
                f"Window ({info.unit}s)",
                1,
                120,
                None,
                placeholder="A year",
                help="How far each forecast from a later month looks ahead.",
                width=150,
                **kept("window"),
            )
            help_ = "Refit ten times, each without a tenth of the training loans, to test the differences."
            if split in ("date", "vintage", "data") and st.toggle("Ten fits", help=help_, **kept("fits")):
                keys["fold_fits"] = 10
    return ValidationSpec.from_dict(
        keys | {"horizons": sorted(typed, key=lambda text: (len(text), text)) or None}
    )


def need_validations(data: StoredData, runs: list[StoredRun], spec: ValidationSpec) -> dict[str, Validation]:
    """By each run's title. Quick ones are made at once; for a refit or a large book, the page offers a
    job."""
    workspace = Workspace()
    lacking = [run for run in runs if not validation_folder(workspace, run, spec).exists()]
    loans = workspace.find_data(spec.data).info.loans if spec.data else data.info.loans
    if lacking and (spec.is_slow or loans > _MOST_AT_ONCE):
        request = Request(
            kind="validate",
            title="The validation",
            data=data.id,
            runs=[run.id for run in lacking],
            validation=spec,
        )
        with st.container(border=True, horizontal=True, vertical_alignment="center"):
            work = "This split fits the model afresh" if spec.is_slow else "This is a large book"
            st.markdown(f"{work}, so {count(len(lacking), 'run')} will be measured in the background.")
            if st.button(
                "Run the validation",
                type="primary",
                icon=":material/play_arrow:",
                disabled=jobs.is_running(request),
            ):
                jobs.launch(request)
        if runs[0] in lacking:
            st.stop()
    elif lacking:
        with progress_bar(f"Validating {count(len(lacking), 'run')}") as show:
            _, faults = validate_all(
                workspace, [runs[0], *(run for run in lacking if run != runs[0])], spec, show
            )
        show_warnings(faults)
    folders = [(run, validation_folder(workspace, run, spec)) for run in runs]
    return {run.title: _read(folder, run, spec) for run, folder in folders if folder.exists()}


@st.cache_resource(max_entries=24, show_spinner=False)
def _read(folder: Path, _run: StoredRun, _spec: ValidationSpec) -> Validation:
    return validation_of(Workspace(), _run, _spec)
