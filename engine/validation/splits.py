"""Which loans a run is fitted on and which it is measured on. Splits are by loan or by date, never by row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Mask
from engine.data.calendar import parse_period, period_name
from engine.data.holdout import assign_folds
from engine.data.panel import Panel
from engine.data.starts import Starts, cut_at, starts
from engine.errors import RunoffError, suggest
from engine.models.refitting import Order, refit_all
from engine.models.run import Run
from engine.progress import Progress
from engine.validation.spec import ValidationSpec
from engine.words import count, listing

_MOST_FOLDS = 20


@dataclass(frozen=True)
class Trial:
    fold: str
    training_panel: Panel
    training: Mask
    tested: Starts

    @property
    def lead(self) -> str:
        return f"Fold {self.fold}: " * bool(self.fold)


@dataclass(frozen=True)
class Arrangement:
    panel: Panel
    """That of the test loans."""
    trials: list[Trial]
    measured_on: str
    """Which loans these are, as a phrase."""
    in_sample: bool
    warnings: list[str]


def runs_for(run: Run, trials: Sequence[Trial], spec: ValidationSpec, progress: Progress) -> list[Run]:
    """The run that forecasts in each trial: its spec refitted, if the split asks for that."""
    if not spec.refits:
        return [run] * len(trials)
    orders = [Order(run.spec, trial.training, trial.lead) for trial in trials]
    return refit_all(trials[0].training_panel, orders, progress)


def training_loans(run: Run, panel: Panel) -> Mask:
    if panel.fingerprint(run.model.columns()) != run.info.data.fingerprint:
        raise RunoffError(
            "This is not the data that the run was fitted on. To test on it, give it as the other data set."
        )
    return ~panel.loans["loan_id"].isin(run.tables["holdout"]["loan_id"]).to_numpy()


def arrange(
    run: Run, panel: Panel, spec: ValidationSpec, other: Panel | None, *, by_period: bool = False
) -> Arrangement:
    """`by_period` is for forecasts made afresh each period, which also test loans first seen after a date."""
    training, loans, warnings = training_loans(run, panel), panel.loans, []
    if (spec.split == "data") != (other is not None):
        raise RunoffError(
            'The split "data" and another data set to test on go together: give both or neither.'
        )
    test_panel, fitted_on, everyone = other or panel, panel, np.ones(len(loans), dtype=bool)
    as_of = None if spec.as_of is None else parse_period(test_panel.info, spec.as_of)
    in_sample = spec.split == "training" or (spec.split == "holdout" and bool(training.all()))
    if as_of is not None:
        _check_within(test_panel, as_of, of_originations=False)
    masks: dict[str, tuple[Mask, Mask]]
    if other is not None:
        if other.info.unit != panel.info.unit:
            raise RunoffError(
                f"The run counts age in {panel.info.unit}s, and the other data set in {other.info.unit}s."
            )
        masks, which = {"": (training, np.ones(other.info.loans, dtype=bool))}, "of another data set"
        if shared := int(other.loans["loan_id"].isin(loans["loan_id"][training]).sum()):
            warnings.append(
                f"The other data set shares {count(shared, 'loan id')} with the training loans. "
                "If they are the same loans, the figures are partly in-sample."
            )
    elif in_sample:
        masks, which = {"": (training, training)}, "that the run was fitted on (in-sample)"
    elif spec.split == "holdout":
        masks, which = {"": (training, ~training)}, "held out of the fit"
    elif spec.split == "folds":
        fold = assign_folds(panel, spec.folds, run.spec.holdout_seed)
        masks = {str(number + 1): (fold != number, fold == number) for number in range(spec.folds)}
        which = f"in {spec.folds} folds, each forecast by a fit on the others"
    elif spec.split == "fold_column":
        masks, which = _by_fold_column(panel, spec)
    else:
        cutoff = parse_period(panel.info, str(spec.cutoff))
        name = period_name(panel.info, cutoff)
        _check_within(panel, cutoff, of_originations=spec.split == "vintage")
        if spec.split == "date":
            fitted_on, as_of = cut_at(panel, cutoff), cutoff
            masks, which = (
                {"": (np.asarray(fitted_on.loans["exit"] > fitted_on.loans["entry"]), everyone)},
                f"forecast by a fit on the data up to {name}",
            )
        else:
            masks = {
                "": ((loans["origination"] <= cutoff).to_numpy(), (loans["origination"] > cutoff).to_numpy())
            }
            which = f"originated after {name}, forecast by a fit on the whole histories of earlier ones"

    trials = [
        Trial(fold, fitted_on, fit, starts(test_panel, test, as_of, or_later=by_period))
        for fold, (fit, test) in masks.items()
    ]
    trials = [trial for trial in trials if len(trial.tested)]
    since = (
        "each from its first row"
        if as_of is None
        else f"all open at the end of {period_name(test_panel.info, as_of)} and forecast from then"
    )
    if by_period:
        since = (
            "each over its whole history"
            if as_of is None
            else "from the period after that"
            if spec.split == "date"
            else f"after {period_name(test_panel.info, as_of)}"
        )
    if not trials:
        raise RunoffError("This split leaves no loan to measure on.")
    if not all(trial.training.any() for trial in trials):
        raise RunoffError("This split leaves no loan to fit on.")
    if spec.refits and len(trials) == 1:
        which += f" (the fit had {count(trials[0].training.sum(), 'loan')})"
    if (as_of is not None or spec.split == "vintage") and (
        undated := int(test_panel.loans["origination"].isna().sum())
    ):
        warnings.append(f"Left out for want of a date of origination: {count(undated, 'loan')}.")
    if spec.as_of is not None and other is None:
        warnings.append(
            "The forecasts read nothing dated after the as-of date, but the fit did. "
            "A split by date is the stricter test."
        )
    size = count(
        sum(len(trial.tested) for trial in trials), "simulated loan" if test_panel.info.simulated else "loan"
    )
    return Arrangement(test_panel, trials, f"{size} {which}, {since}", in_sample, warnings)


def fold_names(panel: Panel) -> list[str]:
    names = panel.loans["fold"].dropna().unique() if "fold" in panel.loans else []
    return sorted(names, key=lambda name: (len(name), name))


def _by_fold_column(panel: Panel, spec: ValidationSpec) -> tuple[dict[str, tuple[Mask, Mask]], str]:
    names = fold_names(panel)
    if not names:
        raise RunoffError("This data set has no fold column. A mapping names one with `fold`.")
    if stray := next(
        (name for name in (spec.test_folds or []) + (spec.train_folds or []) if name not in names), None
    ):
        raise RunoffError(f"The data set has no fold {stray!r}. {suggest(stray, names)}")
    if spec.test_folds and (both := set(spec.test_folds) & set(spec.train_folds or [])):
        raise RunoffError(f"Fold {min(both)!r} is named for both training and testing.")
    fold = panel.loans["fold"]
    pool = fold.isin(spec.train_folds or names).to_numpy()
    if spec.test_folds:
        test = fold.isin(spec.test_folds).to_numpy()
        return {
            "": (pool & ~test, test)
        }, f"in the file's fold {listing(spec.test_folds)}, forecast by a fit on other folds"
    if len(used := spec.train_folds or names) > _MOST_FOLDS:
        raise RunoffError(
            f"The fold column has {len(used)} values, and at most {_MOST_FOLDS} are refitted in turn. "
            "Name the folds to test on."
        )
    masks = {name: (pool & (fold != name).to_numpy(), (fold == name).to_numpy()) for name in used}
    return masks, f"in {len(used)} of the file's folds, each forecast by a fit on the others"


def calendar_span(panel: Panel, of_originations: bool) -> tuple[int, int]:
    """The first and last calendar period in which a loan was originated, or else was seen."""
    origination = panel.loans["origination"]
    ends = (
        (origination, origination)
        if of_originations
        else (origination + panel.loans["entry"], origination + panel.loans["exit"])
    )
    return (int(ends[0].min()), int(ends[1].max())) if origination.notna().any() else (0, 0)


def _check_within(panel: Panel, period: int, *, of_originations: bool) -> None:
    first, last = calendar_span(panel, of_originations)
    if not first <= period < last:
        given, first_name, last_name = (period_name(panel.info, each) for each in (period, first, last))
        what = "originations" if of_originations else "data"
        raise RunoffError(
            f"There is nothing on one side of {given}: the {what} run from {first_name} to {last_name}."
        )
