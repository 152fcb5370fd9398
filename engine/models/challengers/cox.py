"""Cause-specific Cox regression, by lifelines: late entry, gaps, moving covariates and Efron's ties."""

import warnings
from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.data.design import Design, RowEncoder
from engine.data.panel import OUTCOME_NOUNS, Cause, Panel
from engine.inference.posterior import Posterior
from engine.inference.settings import Sampler
from engine.models.base import Fitted, Footprint, ParameterDraws, Tables
from engine.models.challengers import coefficients
from engine.models.challengers.coefficients import Estimate, of_cause
from engine.models.challengers.efron import Intervals, RiskSets
from engine.models.challengers.sampling import sample_loans
from engine.models.ending import MOST_LOG_RISK, HazardModel, choose_causes
from engine.models.regression import REGRESSION_KEYS, Regression, cause_designs, coefficient_name
from engine.models.spec import Spec
from engine.progress import Progress

MOST_LOANS = 50_000
MOST_INTERVALS = 800_000
MOST_CELLS = 16_000_000
"""Intervals times terms."""
MOST_EVENT_AGES = 400
"""lifelines passes over every interval once for each."""
_SHORT_STEPS = {"step_size": 0.05, "max_steps": 80}
_MOST_DISTANCE = 1e-6  # from the maximum, squared and in standard errors


class Cox(Regression, HazardModel, frozen=True):
    footprint: ClassVar[Footprint] = Footprint("interval", 100, 34)
    title: ClassVar[str] = "Cause-specific Cox"
    summary: ClassVar[str] = "Proportional hazards for each cause, with a baseline of no assumed shape."
    keys: ClassVar[frozenset[str]] = REGRESSION_KEYS | {"sampler.seed"}

    designs: dict[Cause, Design]

    @classmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        causes, notes = choose_causes(panel, spec, training)
        designs, found = cause_designs(panel, spec, causes, training)
        oldest_age = float(panel.loans["exit"][training].max())
        return cls(causes=causes, designs=designs, oldest_age=oldest_age, warnings=notes + found)

    def designs_by_part(self) -> Mapping[Cause, Design]:
        return self.designs

    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted:
        progress("Arranging the loans", 0.0)
        chosen, weight, notes = sample_loans(panel, training, self._most_loans(panel, training), sampler.seed)
        found, baselines = {}, []
        for done, (cause, design) in enumerate(self.designs.items()):
            progress(f"Fitting the hazard of {OUTCOME_NOUNS[cause]}", 0.1 + 0.9 * done / len(self.designs))
            exact = intervals = _intervals(panel, design, cause, chosen, weight)
            if design.terms() and len(exact.event_ages()) > MOST_EVENT_AGES:
                intervals = exact.grouped(MOST_EVENT_AGES)
                notes.append(
                    f"To estimate the coefficients, the ages at {OUTCOME_NOUNS[cause]} were grouped into "
                    f"{MOST_EVENT_AGES} sets of ties."
                )
            spreads = np.array([term.spread for term in design.terms()])
            robust = panel.info.weighted or bool((chosen != training).any())
            estimate, penalised = _regress(intervals, spreads, cause, robust=robust)
            notes += [coefficients.ridge_warning(cause)] * penalised
            found[cause], sets = (design.terms(), estimate), RiskSets(exact, estimate.theta)
            baselines.append(coefficients.baseline_table(cause, sets.ages, sets.hazards()))
        progress("Storing the baselines", 1.0)
        baseline = pd.concat(baselines, ignore_index=True)
        tables = coefficients.coefficient_tables(found, self.designs.values())
        return Fitted(tables | {"baseline": baseline}, warnings=notes)

    def draws(self, posterior: Posterior, tables: Tables, most: int) -> ParameterDraws:
        estimates = tables["estimates"]
        thetas = dict(zip(estimates["parameter"], estimates[["mean"]].to_numpy(), strict=True))
        return thetas | {
            f"{cause}.baseline": of_cause(tables["baseline"], cause, "cumulative_hazard")[:, None]
            for cause in self.causes
        }

    def cumulative_baseline(self, draws: ParameterDraws, cause: Cause, ages: Floats) -> Floats:
        """Of the average loan: straight within a period, and flat past the last event."""
        by_period = draws[f"{cause}.baseline"][:, 0]
        return np.interp(ages, np.arange(len(by_period)), by_period)[:, None]

    def relative_risk(self, draws: ParameterDraws, cause: Cause, loans: pd.DataFrame | None) -> Floats:
        if loans is None:
            return np.ones((1, 1))
        design = self.designs[cause]
        theta = np.array([draws[coefficient_name(cause, term.name)] for term in design.terms()]).reshape(
            -1, 1
        )
        return np.exp(np.minimum((design.encode(loans) - design.means) @ theta, MOST_LOG_RISK))

    def _most_loans(self, panel: Panel, training: Mask) -> int:
        widest = max(len(design.terms()) for design in self.designs.values())
        if not widest:
            return len(training)
        first, _ = RowEncoder(panel, Design(covariates=self.covariates(), means=[])).unchanged_runs(training)
        share = min(MOST_INTERVALS, MOST_CELLS / widest) / len(first)
        return min(MOST_LOANS, int(share * training.sum()))


def _intervals(panel: Panel, design: Design, cause: Cause, among: Mask, weight: Floats) -> Intervals:
    encoder = RowEncoder(panel, design)
    first, last = encoder.unchanged_runs(among)
    loan = panel.rows["loan"].to_numpy()[first]
    event = (np.diff(loan, append=-1) != 0) & (panel.loans["outcome"] == cause).to_numpy()[loan]
    x = encoder.encode(first)
    x -= design.means
    return Intervals(
        loan=loan,
        start=panel.rows["start"].to_numpy()[first],
        stop=panel.rows["stop"].to_numpy()[last],
        event=event,
        weight=weight[loan] / weight[loan[event]].mean(),  # so that a penalty weighs against real events
        x=x,
    )


def _regress(intervals: Intervals, spreads: Floats, cause: Cause, *, robust: bool) -> tuple[Estimate, bool]:
    """The coefficients with their covariance, and whether they needed a penalty."""
    if not len(spreads):
        return Estimate(np.empty(0), np.empty((0, 0))), False
    # One extreme value makes lifelines' full Newton step overshoot, so short steps come before a penalty.
    none, ridge = np.zeros(len(spreads)), coefficients.ridge(spreads)
    for penalty, options in ((none, {"max_steps": 20}), (none, _SHORT_STEPS), (ridge, _SHORT_STEPS)):
        estimate = _maximise(intervals, penalty, options)
        if estimate is not None and estimate.is_finite(spreads):
            if robust:
                estimate = estimate.robust(RiskSets(intervals, estimate.theta).scores(), penalty)
            return estimate, bool(penalty.any())
    raise coefficients.no_fit("Cox", cause)


def _maximise(intervals: Intervals, penalty: Floats, options: Mapping[str, float]) -> Estimate | None:
    """None if lifelines does not converge."""
    # A sample may miss a rare level altogether. Only a penalty says anything of such a term.
    varies = np.ptp(intervals.x, axis=0) > 0
    if not (varies | (penalty > 0)).all():
        return None
    theta, covariance = np.zeros(len(penalty)), np.diag(1 / np.where(varies, 1, penalty))
    if not varies.any():
        return Estimate(theta, covariance)
    frame = pd.DataFrame(intervals.x[:, varies], copy=False).add_prefix("x")
    # lifelines penalises standardised coefficients, and multiplies by the number of rows.
    penalizer = penalty[varies] / (frame.var().to_numpy() * len(frame)) if penalty.any() else 0.0
    for name in ("start", "stop", "event", "weight"):
        frame[name] = getattr(intervals, name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from lifelines import CoxTimeVaryingFitter

        try:
            fitter = CoxTimeVaryingFitter(penalizer=penalizer).fit(
                frame, "event", weights_col="weight", fit_options=dict(options)
            )
        except ValueError:  # its ConvergenceError and NumPy's LinAlgError are both of this kind
            return None
    theta[varies] = fitter.params_.to_numpy()
    covariance[np.ix_(varies, varies)] = fitter.variance_matrix_.to_numpy()
    # lifelines only warns of a failure, and a fit on another thread can swallow or receive that warning.
    with np.errstate(all="ignore"):
        gradient = RiskSets(intervals, theta).gradient() - penalty * theta
        settled = abs(gradient @ covariance @ gradient) < _MOST_DISTANCE
    return Estimate(theta, covariance) if settled else None
