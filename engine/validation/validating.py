"""From a run and a split to every table of a validation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.panel import OUTCOME_NOUNS, Cause, Panel
from engine.data.starts import Starts, starts
from engine.forecast.book import incidence_curves
from engine.forecast.periods import behaviour_cautions, covariate_cautions, ending_model
from engine.models.base import BayesianModel
from engine.models.behaviour import BehaviourModel, starting_values
from engine.models.ending import HazardModel
from engine.models.run import Run
from engine.progress import Progress, portion, silent
from engine.validation import dynamic, expected, predictive
from engine.validation.baseline_shape import shape_tables
from engine.validation.calibration import calibrate
from engine.validation.curtailments import validate_curtailments
from engine.validation.findings import findings
from engine.validation.follow_up import Estimate, FollowUp
from engine.validation.paths import follow
from engine.validation.proportionality import ProportionalityCheck
from engine.validation.results import Validation, ValidationInfo, fingerprint, follow_up_of, subject_of
from engine.validation.scoring import FEW_EVENTS, Forecasts, brier_curves, score_forecasts
from engine.validation.spec import ValidationSpec
from engine.validation.splits import Arrangement, Trial, arrange, runs_for
from engine.validation.stability import stability_index
from engine.words import count, listing

USUAL_YEARS = (2, 4, 6)
_FEW_LOANS = 20
_MOST_CHECKED = 5000
_MOST_FOR_STABILITY = 10_000


def validate(
    run: Run,
    panel: Panel,
    spec: ValidationSpec | None = None,
    *,
    other: Panel | None = None,
    progress: Progress = silent,
) -> Validation:
    """Measure a run's forecasts against what happened. `panel` is the one that it was fitted on.

    Splits by fold, date or vintage refit the run's spec. The split "data" tests on the panel `other`.
    """
    measure = {"endings": _validate_endings, "curtailments": validate_curtailments}
    return measure[subject_of(type(run.model))](run, panel, spec or ValidationSpec(), other, progress)


def _validate_endings(
    run: Run, panel: Panel, spec: ValidationSpec, other: Panel | None, progress: Progress
) -> Validation:
    model = ending_model(run)
    progress("Choosing the loans", 0.0)
    split = arrange(run, panel, spec, other)
    loans = pd.concat([_describe(split.panel, trial) for trial in split.trials], ignore_index=True)
    follow_up, warnings = follow_up_of(loans), list(split.warnings)
    horizons, doubts = _choose_horizons(spec, follow_up, split.panel)
    warnings += doubts
    periods = min(max(horizons), int(np.ceil(follow_up.time.max())))
    whole = progress
    if isinstance(model, BehaviourModel):
        progress = portion(whole, 0, 0.5)

    runs = runs_for(run, split.trials, spec, portion(progress, 0, 0.65))
    curves, by_loan, by_period = [], [], []
    forecasting = portion(progress, 0.65 * spec.refits, 0.8)
    for position, (trial, fitted) in enumerate(zip(split.trials, runs, strict=True)):
        part, lead = portion(forecasting, position / len(runs), (position + 1) / len(runs)), trial.lead
        if not fitted.converged:
            warnings.append(f"{lead}{fitted.info.convergence.verdict()}")
        values = starting_values(fitted.model, split.panel, trial.tested)
        if position == 0:  # those of the other folds would differ only in their figures
            warnings += fitted.model.warnings
            if spec.split in ("date", "vintage", "data"):
                warnings += covariate_cautions(fitted, values)
        curves.append(
            incidence_curves(
                fitted, values, trial.tested.age, trial.tested.term, periods, portion(part, 0, 0.7, lead)
            )
        )
        part(f"{lead}Counting actual against predicted", 0.7)
        loan_sums, period_sums = expected.tally(fitted, split.panel, trial.tested)
        by_loan.append(loan_sums)
        by_period.append(period_sums)

    causes = [cause for cause in model.causes if all(cause in each for each in curves)]
    warnings += [
        f"A refit had no {OUTCOME_NOUNS[cause]} to learn from, so that cause is not scored."
        for cause in model.causes
        if cause not in causes
    ]
    joined = {str(cause): np.concatenate([each[cause] for each in curves]) for cause in causes}
    forecasts = {
        (cause, horizon): curve[:, min(horizon, periods) - 1].copy()
        for cause, curve in joined.items()
        for horizon in horizons
    }
    progress("Scoring the forecasts", 0.8)
    tables = {
        "by_period": pd.concat(by_period, join="inner").groupby(["axis", "period"], as_index=False).sum()
    }
    tables["loans"] = pd.concat([loans, pd.concat(by_loan, join="inner", ignore_index=True)], axis=1).assign(
        **{f"{cause}_{horizon}": values for (cause, horizon), values in forecasts.items()}
    )
    tables["brier"], integrated = brier_curves(follow_up, joined, horizons)
    tables |= judge(loans, forecasts, integrated)
    observed = tables["metrics"].query("metric == 'observed'").dropna(subset="value")
    if few := observed[observed["events"] < FEW_EVENTS].to_dict("records"):
        scarce = listing(
            f"{OUTCOME_NOUNS[row['cause']]} at {count(row['horizon'], panel.info.unit)}" for row in few
        )
        warnings.append(
            f"Fewer than {FEW_EVENTS} events stand behind the figures for {scarce}, "
            "so they are rough and give no verdict."
        )
    if not split.in_sample:
        tables["stability"] = _stability(
            runs[0], split.panel, split.trials[0], min(horizons[0], periods), curves[0]
        )
    checked = 0
    if isinstance(model, HazardModel):
        progress("Checking the model's form", 0.9)
        checked = _check_form(runs, split, causes, tables)
    if isinstance(model, BehaviourModel):
        found, doubts = dynamic.assess(run, runs, split, spec, portion(whole, 0.5, 1))
        tables, warnings = tables | found, warnings + doubts

    info = ValidationInfo(
        spec=spec,
        title=model.title,
        measured_on=split.measured_on,
        in_sample=split.in_sample,
        loans_fingerprint=fingerprint(loans.drop(columns="loan")),
        unit=panel.info.unit,
        periods_per_year=panel.info.periods_per_year,
        causes=list(causes),
        horizons=horizons,
        follows_covariates=isinstance(model, HazardModel),
        checked_loans=checked,
        warnings=warnings + behaviour_cautions(run) * (max(horizons) > 1),
        findings=findings(
            tables,
            causes,
            panel.info.unit,
            [each.column.label for each in model.covariates() if each.column.moving],
        ),
    )
    return Validation(info, tables)


def judge(
    loans: pd.DataFrame, forecasts: Forecasts, integrated: Mapping[tuple[str, int], Estimate] | None = None
) -> dict[str, pd.DataFrame]:
    """The tables that need nothing but the forecasts, and so are the same for a run and for a vendor."""
    follow_up, tables = follow_up_of(loans), {}
    tables["metrics"], tables["influence"] = score_forecasts(follow_up, forecasts, integrated)
    tables["calibration"], tables["calibration_tests"] = calibrate(follow_up, forecasts)
    if len(folds := loans.groupby("fold", sort=False).indices) > 1:
        by_fold = [
            score_forecasts(
                follow_up.among(rows), {target: values[rows] for target, values in forecasts.items()}
            ).table.assign(fold=fold)
            for fold, rows in folds.items()
        ]
        tables["folds"] = pd.concat(
            [each[["fold", "cause", "horizon", "metric", "value"]] for each in by_fold], ignore_index=True
        )
    return tables


def _describe(panel: Panel, trial: Trial) -> pd.DataFrame:
    tested = trial.tested
    ids = panel.loans["loan_id"].to_numpy()[tested.loan]
    return pd.DataFrame(
        {
            "loan_id": ids,
            "loan": tested.loan,
            "fold": trial.fold,
            "age": tested.age,
            "time": tested.time,
            "outcome": tested.outcome,
            "weight": tested.weight,
        }
    )


def _choose_horizons(spec: ValidationSpec, follow_up: FollowUp, panel: Panel) -> tuple[list[int], list[str]]:
    """And a warning for each that few loans reach, or none."""
    longest, year, unit = follow_up.time.max(), panel.info.periods_per_year, panel.info.unit
    horizons, warnings = sorted(set(spec.horizons or [years * year for years in USUAL_YEARS])), []
    if beyond := [str(horizon) for horizon in horizons if horizon > longest]:
        far, followed = f"{listing(beyond)} {unit}s", f"the longest follow-up is {longest:g}"
        warnings.append(
            f"Nothing is estimable at {far}: {followed}."
            if spec.horizons
            else f"The usual horizons stop short of {far}, since {followed} {unit}s."
        )
    if not spec.horizons:
        horizons = [horizon for horizon in horizons if horizon <= longest] or [int(np.clip(longest, 1, year))]
    for horizon in horizons:
        if 0 < (reach := int((follow_up.time >= horizon).sum())) < _FEW_LOANS:
            warnings.append(
                f"Only {count(reach, 'test loan')} can be followed for {count(horizon, unit)}, "
                "so the figures there are rough and their intervals may be too narrow."
            )
    return horizons, warnings


def _stability(
    run: Run, panel: Panel, trial: Trial, horizon: int, curves: dict[Cause, Floats]
) -> pd.DataFrame:
    before, after = starts(trial.training_panel, trial.training), trial.tested
    before = before.among(np.sort(np.random.default_rng(0).permutation(len(before))[:_MOST_FOR_STABILITY]))
    then, now = (
        starting_values(run.model, trial.training_panel, before),
        after.values(panel, run.info.covariates),
    )
    compared = [
        (
            "forecast",
            f"Forecast of {OUTCOME_NOUNS[cause]}",
            pd.Series(curve[:, -1]),
            pd.Series(curves[cause][:, horizon - 1]),
        )
        for cause, curve in incidence_curves(run, then, before.age, before.term, horizon).items()
    ]
    compared += [
        ("covariate", each.column.label, then[each.column.name], now[each.column.name])
        for each in run.model.covariates()
    ]
    rows = [
        (kind, label, *stability_index(old, before.weight, new, after.weight))
        for kind, label, old, new in compared
    ]
    return pd.DataFrame(rows, columns=["kind", "label", "psi", "by_chance"])


def _check_form(
    runs: list[Run], split: Arrangement, causes: list[Cause], tables: dict[str, pd.DataFrame]
) -> int:
    """Add the checks that need hazards to `tables`, and return how many loans they used."""
    random, oldest = np.random.default_rng(0), int(np.ceil(split.panel.loans["exit"].max()))
    shared = [
        each
        for each in runs[0].model.covariates()
        if all(each.column.name in run.info.covariates for run in runs)
    ]
    proportionality, checks, used = (
        ProportionalityCheck(shared, causes, oldest),
        predictive.PredictiveChecks(causes, oldest, random),
        0,
    )
    sampled = isinstance(runs[0].model, BayesianModel)
    for run, trial in zip(runs, split.trials, strict=True):
        tested = _representative(trial.tested, _MOST_CHECKED // len(runs), random)
        used += len(tested)
        for paths in follow(run, split.panel, tested, predictive.DRAWS):
            proportionality.add_paths(paths)
            if sampled:
                checks.add_paths(paths)
        if sampled and isinstance(run.model, HazardModel):
            checks.add_latent_times(run, run.model, split.panel, tested)
    tables |= {"proportionality": proportionality.table()} | (checks.tables() if sampled else {})
    tables |= shape_tables(runs[0])
    return used


def _representative(tested: Starts, most: int, random: np.random.Generator) -> Starts:
    """An unweighted sample: keeping each loan in proportion to its weight undoes sampling on the outcome."""
    kept = np.flatnonzero(random.random(len(tested)) * tested.weight.max() <= tested.weight)
    return tested.among(np.sort(random.permutation(kept)[:most]))
