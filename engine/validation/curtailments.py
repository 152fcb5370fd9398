"""Validate a model of curtailments: each test period is forecast from what was known when it began."""

import numpy as np
import pandas as pd

from engine.data.panel import Panel
from engine.errors import RunoffError
from engine.forecast.periods import covariate_cautions
from engine.models.curtailing import CurtailmentModel, Periods
from engine.models.run import Run
from engine.progress import Progress, portion
from engine.validation.curtailment_findings import curtailment_findings
from engine.validation.curtailment_scores import CAUSE, HORIZON, Score, Scorer, curve_errors
from engine.validation.curtailment_tally import DRAWS, Tally, size_edges
from engine.validation.results import Validation, ValidationInfo, fingerprint
from engine.validation.spec import ValidationSpec
from engine.validation.splits import Trial, arrange, runs_for
from engine.words import count

_TRAINING_CELLS, _FEWEST_DRAWS = 25_000_000, 25  # periods times draws
_TRAINING_BLOCK = 2000


def validate_curtailments(
    run: Run, panel: Panel, spec: ValidationSpec, other: Panel | None, progress: Progress
) -> Validation:
    if spec.horizons not in (None, [HORIZON]):
        raise RunoffError(
            f"A model of curtailments forecasts one {panel.info.unit} ahead, so it takes no horizons."
        )
    progress("Choosing the loans", 0.0)
    split = arrange(run, panel, spec, other, by_period=True)
    everything = _model(run).periods(split.panel, np.ones(split.panel.info.loans, dtype=bool))
    trials = [
        (trial, periods) for trial in split.trials if len(periods := _tested(split.panel, everything, trial))
    ]
    if not trials:
        raise RunoffError(f"No {panel.info.unit} of the test loans has an SMM.")
    tested = Periods.joined([periods for _, periods in trials])
    edges = size_edges(tested.smm[tested.partial])
    tally, warnings, by_fold, in_training = Tally(split.panel, edges), list(split.warnings), [], {}

    runs = runs_for(run, [trial for trial, _ in trials], spec, portion(progress, 0, 0.7))
    forecasting = portion(progress, 0.7 * spec.refits, 0.9)
    for position, ((trial, periods), fitted) in enumerate(zip(trials, runs, strict=True)):
        part, lead = portion(forecasting, position / len(runs), (position + 1) / len(runs)), trial.lead
        model = _model(fitted)
        warnings += [lead + verdict for verdict in fitted.convergence_warnings]
        if position == 0:  # those of the other folds would differ only in their figures
            warnings += model.warnings
            if spec.split in ("date", "vintage", "data"):
                warnings += _novelties(fitted, split.panel, periods)
        training = model.periods(trial.training_panel, trial.training)
        draws = model.draws(fitted.posterior, fitted.tables, DRAWS)
        forecasts = tally.add(model, draws, periods, portion(part, 0, 1, lead), run.spec.scheduler)
        usual = {"partial": training.partial, "full": training.smm == 1, "smm": training.smm}
        null = {f"null_{name}": np.average(values, weights=training.weight) for name, values in usual.items()}
        by_fold.append(forecasts.assign(fold=trial.fold, **null))
        if len(trials) == 1 and not split.in_sample:
            in_training = _training_errors(fitted, trial.training_panel, training)

    progress("Scoring the forecasts", 0.9)
    forecasts, distribution = pd.concat(by_fold, ignore_index=True), _model(run).has_distribution
    scorer, curves = Scorer(tested, forecasts), tally.curves()
    tables = scorer.tables(scorer.scores(distribution=distribution) | in_training)
    ids = split.panel.loans["loan_id"].to_numpy()
    tables["loans"] = pd.DataFrame({"loan_id": ids[scorer.loans], "loan": scorer.loans})
    if distribution:
        tables |= {"curve": curves, "distribution": tally.distribution(), "calibration": scorer.calibration()}
        tables["sizes"] = scorer.sizes(tables["distribution"])
        gains = scorer.squared_errors(
            forecasts[["null_partial", "null_full"]].set_axis(["partial", "full"], axis=1)
        )
        gains -= scorer.squared_errors()
    else:
        tables["curve"] = curves[curves["component"] == "all"].assign(
            replicated_lower=np.nan, replicated_upper=np.nan
        )
        gains = ((tested.smm - forecasts["null_smm"]) ** 2 - (tested.smm - forecasts["smm"]) ** 2).to_numpy()
    if len(trials) > 1:
        tables["folds"] = _fold_scores([periods for _, periods in trials], by_fold, distribution)

    unit, miss = panel.info.unit, scorer.z(tested.smm - forecasts["smm"].to_numpy())
    info = ValidationInfo(
        spec=spec,
        subject="curtailments",
        title=run.model.title,
        measured_on=f"{count(len(tested), unit)} with an SMM, among {split.measured_on}",
        in_sample=split.in_sample,
        loans_fingerprint=fingerprint(
            pd.DataFrame(
                {"id": ids[tested.loan], "age": tested.age, "smm": tested.smm, "weight": tested.weight}
            )
        ),
        unit=unit,
        periods_per_year=panel.info.periods_per_year,
        causes=[CAUSE],
        horizons=[HORIZON],
        warnings=warnings,
        findings=curtailment_findings(tables, miss, scorer.z(gains), unit),
    )
    return Validation(info, tables)


def _model(run: Run) -> CurtailmentModel:
    assert isinstance(run.model, CurtailmentModel)
    return run.model


def _tested(panel: Panel, periods: Periods, trial: Trial) -> Periods:
    since = np.full(panel.info.loans, np.inf)
    since[trial.tested.loan] = trial.tested.age
    return periods.among(periods.age > since[periods.loan])


def _novelties(run: Run, panel: Panel, periods: Periods) -> list[str]:
    model, unit = _model(run), panel.info.unit
    last = periods.among(np.diff(periods.loan, append=-1) != 0)
    warnings = covariate_cautions(run, last.values(panel, model))
    if older := int((periods.age > model.oldest_age).sum()):
        warnings.append(
            f"In {count(older, unit)} the loan is older than any that was fitted, so it is taken to be "
            f"{count(model.oldest_age, unit)} old."
        )
    return warnings


def _training_errors(run: Run, panel: Panel, periods: Periods) -> dict[str, Score]:
    """The study sets the errors in sample beside those out of it."""
    model = _model(run)
    most = int(np.clip(_TRAINING_CELLS // len(periods), _FEWEST_DRAWS, DRAWS))
    draws, values = model.draws(run.posterior, run.tables, most), periods.values(panel, model)
    blocks = (slice(first, first + _TRAINING_BLOCK) for first in range(0, len(periods), _TRAINING_BLOCK))
    expected = [
        model.curtailments(draws, values.iloc[rows], periods.age[rows]).smm.mean(axis=1) for rows in blocks
    ]
    return {
        f"training_{name}": score for name, score in curve_errors(periods, np.concatenate(expected)).items()
    }


def _fold_scores(periods: list[Periods], forecasts: list[pd.DataFrame], distribution: bool) -> pd.DataFrame:
    rows = [
        (own["fold"].iloc[0], CAUSE, HORIZON, metric, value)
        for some, own in zip(periods, forecasts, strict=True)
        for metric, (value, _) in Scorer(some, own).scores(distribution=distribution).items()
    ]
    return pd.DataFrame(rows, columns=["fold", "cause", "horizon", "metric", "value"])
