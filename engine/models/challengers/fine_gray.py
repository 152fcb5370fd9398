"""Fine-Gray regression: covariates act on each cause's cumulative incidence, not on its hazard."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.data.design import Design
from engine.data.panel import OUTCOME_NOUNS, Cause, Panel
from engine.inference.settings import Sampler
from engine.models.base import Fitted, Tables
from engine.models.challengers import coefficients
from engine.models.challengers.coefficients import Estimate, of_cause
from engine.models.challengers.from_start import FromStart
from engine.models.challengers.maturity import learn_maturity, maturity_hazard
from engine.models.challengers.subdistribution import Subdistribution
from engine.models.ending import MOST_LOG_RISK
from engine.models.regression import REGRESSION_KEYS, Regression
from engine.progress import Progress
from engine.words import listing

MOST_CELLS = 10_000_000
"""Loans times terms."""
_COLLINEAR = 1e-4  # the share of a term's variance that the terms before it leave unexplained


class FineGray(Regression, FromStart, frozen=True):
    title: ClassVar[str] = "Fine-Gray"
    summary: ClassVar[str] = (
        "A regression of each cause's cumulative incidence on what was known at the start."
    )
    ratios: ClassVar[str] = "Subdistribution hazard ratios"
    keys: ClassVar[frozenset[str]] = REGRESSION_KEYS | {"sampler.seed"}

    def check_enough(self, loans: int) -> None:
        """One event is enough, and no covariate is needed."""

    def designs_by_part(self) -> Mapping[Cause, Design]:
        return dict.fromkeys(self.causes, self.design)

    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted:
        progress("Arranging the loans", 0.0)
        terms = self.design.terms() + [clock.term(panel) for clock in self.clocks]
        cohort, warnings = self.cohort(panel, training, MOST_CELLS // max(len(terms), 1), sampler.seed)
        spreads = np.array([term.spread for term in terms])
        kept = _independent(cohort.x / spreads)
        # A clock that the others determine is ours, not the analyst's, so it goes without a word.
        if idle := [repr(term.name) for at, term in enumerate(self.design.terms()) if at not in kept]:
            warnings.append(
                f"The fit leaves out {listing(idle)}: when loans are first seen, "
                f"{'it is' if len(idle) == 1 else 'each is'} constant or follows from the other covariates."
            )
        x, censored = cohort.x[:, kept], cohort.outcome == "censored"
        found, baselines = {}, []
        for done, cause in enumerate(self.causes):
            progress(f"Fitting the incidence of {OUTCOME_NOUNS[cause]}", 0.1 + 0.9 * done / len(self.causes))
            likelihood = Subdistribution(x, cohort.time, cohort.outcome == cause, censored, cohort.weight)
            estimate, penalised = _regress(likelihood, spreads[kept], cause)
            warnings += [coefficients.ridge_warning(cause)] * penalised
            found[cause] = ([terms[at] for at in kept], estimate)
            baselines.append(
                coefficients.baseline_table(cause, likelihood.times, likelihood.hazards(estimate.theta))
            )
        progress("Storing the baselines", 1.0)
        tables = coefficients.coefficient_tables(found, [self.design])
        tables |= {
            "estimates": tables["estimates"].assign(feature=kept * len(self.causes)),
            "baseline": pd.concat(baselines, ignore_index=True),
            "maturity": learn_maturity(cohort),
        }
        return Fitted(tables, warnings=warnings)

    def from_start(self, tables: Tables, x: Floats, left: Floats, periods: int) -> dict[str, Floats]:
        """Each cause's own curve, for as long as any of the loan is left to end.

        The causes are fitted apart, so their curves may pass one together. The last of the loan is then
        shared in proportion to their rises in that period.
        """
        rises = {cause: np.diff(self._curve(tables, cause, x, periods)).T.copy() for cause in self.causes}
        maturing = maturity_hazard(tables["maturity"], left, periods).T.copy()
        wanted, granted = np.sum(list(rises.values()), axis=0), np.empty_like(maturing)
        remaining = np.ones(len(x))
        for period in range(periods):
            maturing[period] *= remaining
            ending = wanted[period] + maturing[period]
            granted[period] = np.minimum(remaining, ending) / np.maximum(ending, 1e-300)
            remaining = np.maximum(remaining - ending, 0)
        flows = dict.fromkeys(("prepay", "default"), 0.0) | rises | {"matured": maturing}
        return {name: np.cumsum(flow * granted, axis=0).T for name, flow in flows.items()}

    def _curve(self, tables: Tables, cause: Cause, x: Floats, periods: int) -> Floats:
        """(loan, period + 1), from period 0."""
        features, theta = (of_cause(tables["estimates"], cause, name) for name in ("feature", "mean"))
        baseline = of_cause(tables["baseline"], cause, "cumulative_hazard")
        risk = np.exp(np.minimum(x[:, features.astype(int)] @ theta, MOST_LOG_RISK))
        return -np.expm1(-np.outer(risk, baseline.take(np.arange(periods + 1), mode="clip")))


def _independent(x: Floats) -> list[int]:
    """The columns that vary, and that those before them do not determine. Each should be of order one."""
    centred = x - x.mean(axis=0)
    left = centred.T @ centred / len(x)
    variances, kept = np.diag(left).copy(), []
    for column, variance in enumerate(variances):
        if left[column, column] > max(_COLLINEAR * variance, 1e-12):
            kept.append(column)
            left = left - np.outer(left[column], left[column]) / left[column, column]
    return kept


def _regress(likelihood: Subdistribution, spreads: Floats, cause: Cause) -> tuple[Estimate, bool]:
    """The coefficients with their robust covariance, and whether they needed a penalty."""
    for penalty in (np.zeros(len(spreads)), coefficients.ridge(spreads)):
        with np.errstate(all="ignore"):  # a fit that runs away is judged by its result
            estimate = likelihood.maximise(penalty)
        if estimate is not None and estimate.is_finite(spreads):
            return estimate.robust(likelihood.scores(estimate.theta), penalty), bool(penalty.any())
    raise coefficients.no_fit("Fine-Gray", cause)
