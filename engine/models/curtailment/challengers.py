"""What the curtailment model has to beat: one SMM for all, the mean at each age, and a fractional logit."""

from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats, Integers, Mask
from engine.data.covariates import Covariate
from engine.data.panel import Panel
from engine.errors import RunoffError
from engine.inference.mode import find_mode
from engine.inference.posterior import Posterior
from engine.inference.settings import Sampler
from engine.models.base import ClosedFormModel, Fitted, ParameterDraws, Tables
from engine.models.curtailing import (
    BY_LOAN,
    EFFECT_DRAWS,
    CurtailmentModel,
    Curtailments,
    Periods,
    beta_log_density,
)
from engine.models.curtailment.likelihood import Likelihood, Logistic, Penalised
from engine.models.curtailment.terms import Terms, learn_terms
from engine.models.spec import Spec
from engine.progress import Progress

_SUMS = ["periods", "partials", "payoffs", "sizes"]
_LOG_PRECISIONS = (-5, 15)
_STEP = 1e-3  # of a finite difference in the log precision
_RIDGE_SD = 10.0  # on a standardised coefficient: it shows only where the estimate would be infinite


class SmmByAge(ClosedFormModel, CurtailmentModel, frozen=True):
    """Each age is given one more period, and one more partial curtailment, like the book's average. So no
    outcome that the book has is impossible at an age that happened to lack it."""

    title: ClassVar[str] = "Mean SMM by age"
    summary: ClassVar[str] = "The book's own curtailments at each age, with no covariates."
    keys: ClassVar[frozenset[str]] = frozenset({"smm_tolerance"})

    @classmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        return cls(**cls.survey(panel, spec, training)[1])

    def covariates(self) -> list[Covariate]:
        return []

    def estimate(self, panel: Panel, periods: Periods, sampler: Sampler, progress: Progress) -> Fitted:
        sums = _sums(periods).groupby(self._cell(periods.age)).sum()
        sums = sums.reindex(range(int(self._cell(np.array(self.oldest_age))) + 1), fill_value=0.0)
        partials, table = periods.among(periods.partial), sums.to_numpy()
        size = _outlook(table, table.sum(axis=0), 1.0).size[self._cell(partials.age), 0]

        def misfit(log_precision: float) -> float:
            shapes = np.exp(log_precision) * np.array([size, 1 - size])
            return -float(partials.weight @ beta_log_density(partials.smm, *shapes))

        from scipy import optimize  # slow to import, and every command loads this module

        best = optimize.minimize_scalar(misfit, bounds=_LOG_PRECISIONS, method="bounded")
        return Fitted({"sums": sums.assign(precision=np.exp(best.x)).reset_index(drop=True)})

    def draws(self, posterior: Posterior, tables: Tables, most: int) -> ParameterDraws:
        table = tables["sums"]
        return {"sums": table[_SUMS].to_numpy()[:, :, None], "precision": table["precision"].to_numpy()[:1]}

    def curtailments(self, draws: ParameterDraws, loans: pd.DataFrame, age: Floats) -> Curtailments:
        sums = draws["sums"][:, :, 0]
        return _outlook(sums[self._cell(age)], sums.sum(axis=0), draws["precision"][0])

    def left_out_log_likelihoods(self, panel: Panel, training: Mask, tables: Tables) -> pd.DataFrame:
        """A loan's counts are taken out of the sums, and the precision takes one Newton step without it."""
        periods, table = self.periods(panel, training), tables["sums"]
        own, cell, sums = _sums(periods), self._cell(periods.age), table[_SUMS].to_numpy()
        in_cell, in_all = (
            own.groupby(by).transform("sum").to_numpy() for by in ([periods.loan, cell], periods.loan)
        )
        precision = table["precision"][0]
        below, fitted, above = (
            _outlook(sums[cell], sums.sum(axis=0), precision * np.exp(step)).log_density(periods.smm)[:, 0]
            for step in (-_STEP, 0, _STEP)
        )
        slope, curvature = (
            np.bincount(periods.loan, each)[periods.loan]
            for each in ((above - below) / (2 * _STEP), (above - 2 * fitted + below) / _STEP**2)
        )
        others = (above - 2 * fitted + below).sum() / _STEP**2 - curvature
        without = precision * np.exp(np.clip(slope / np.minimum(others, -1), -1, 1))
        left_out = _outlook(sums[cell] - in_cell, sums.sum(axis=0) - in_all, without[:, None])
        scores = {"elpd": left_out.log_density(periods.smm)[:, 0], "fitted": fitted}
        return pd.DataFrame(scores).groupby(periods.loan).sum()

    def likelihood_of(self) -> str:
        return self.explained()

    def _cell(self, age: Floats) -> Integers:
        return np.ceil(self.held_age(age)).astype(int)


class ConstantSmm(SmmByAge, frozen=True):
    title: ClassVar[str] = "Constant SMM"
    summary: ClassVar[str] = "The null model of curtailments: one rate for every loan and age."

    def _cell(self, age: Floats) -> Integers:
        return np.zeros(age.shape, dtype=int)


class FractionalLogit(CurtailmentModel, frozen=True):
    """Expected SMM is the inverse logit of a regression, fitted by the Bernoulli quasi-likelihood.

    It says nothing of the three outcomes, so its `Curtailments` split that mean as the training periods did.
    """

    title: ClassVar[str] = "Fractional logit"
    summary: ClassVar[str] = "A regression for expected SMM alone, with errors clustered by loan."
    keys: ClassVar[frozenset[str]] = frozenset(
        {"covariates", "squared", "age_terms", "smm_tolerance", "standardize"}
    )
    has_distribution: ClassVar[bool] = False

    terms: Terms
    payoff_share: float
    """Of all SMM in the training periods."""
    size_moments: tuple[float, float]

    @classmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        periods, fields = cls.survey(panel, spec, training)
        named = spec.all_covariates
        terms, warnings = learn_terms(
            panel, spec.model_copy(update={"covariates": named}), {"smm": named}, periods
        )
        partials, paid = periods.among(periods.partial), periods.weight * periods.smm
        size = np.average(partials.smm, weights=partials.weight) if len(partials) else 0.5
        variance = np.average((partials.smm - size) ** 2, weights=partials.weight) if len(partials) else 0.0
        return cls(
            terms=terms["smm"],
            payoff_share=paid[periods.smm == 1].sum() / paid.sum(),
            size_moments=(size, variance),
            **fields | {"warnings": fields["warnings"] + warnings},
        )

    def covariates(self) -> list[Covariate]:
        return self.terms.design.covariates

    def estimate(self, panel: Panel, periods: Periods, sampler: Sampler, progress: Progress) -> Fitted:
        terms, x = self.terms.terms(), self.terms.encode(periods.values(panel, self), periods.age)
        weight = periods.weight / periods.weight.mean()
        likelihood = Likelihood([Logistic({"smm": x}, periods.smm, weight, periods.loan)])
        ridge = np.diag([0.0, *((term.spread / _RIDGE_SD) ** 2 for term in terms[1:])])
        mode = find_mode(
            Penalised("fractional logit", likelihood, np.zeros(len(terms)), ridge, likelihood.start())
        )
        covariance = mode.covariance @ (likelihood.score_covariance(mode.position) + ridge) @ mode.covariance
        if not np.isfinite(covariance).all():
            raise RunoffError(
                "The fractional logit did not converge. Look for a covariate with extreme values."
            )
        table = {
            "parameter": self._names(),
            "part": "smm",
            "label": [term.label for term in terms],
            "step": np.nan,
            "mean": mode.position,
            "sd": np.sqrt(np.diag(covariance)),
        }
        by_loan = np.random.default_rng(0).multivariate_normal(
            mode.position, covariance, EFFECT_DRAWS, check_valid="ignore", method="eigh"
        )
        return Fitted(
            {"estimates": pd.DataFrame(table), BY_LOAN: pd.DataFrame(by_loan, columns=self._names())}
        )

    def draws(self, posterior: Posterior, tables: Tables, most: int) -> ParameterDraws:
        return dict(zip(self._names(), tables["estimates"][["mean"]].to_numpy(), strict=True))

    def curtailments(self, draws: ParameterDraws, loans: pd.DataFrame, age: Floats) -> Curtailments:
        coefficients = np.array([draws[name] for name in self._names()])
        smm = special.expit(self.terms.encode(loans, self.held_age(age)) @ coefficients)
        full, (usual, variance) = self.payoff_share * smm, self.size_moments
        size = np.maximum(usual, (smm - full) / np.maximum(1 - full, 1e-12))  # where the chance runs out
        return Curtailments(
            (smm - full) / size, full, size, variance * size * (1 - size) / (usual * (1 - usual))
        )

    def _names(self) -> list[str]:
        return [f"smm[{term.name}]" for term in self.terms.terms()]


def _sums(periods: Periods) -> pd.DataFrame:
    columns = [np.ones(len(periods)), periods.partial, periods.smm == 1, periods.smm * periods.partial]
    return pd.DataFrame(
        np.column_stack(columns) * (periods.weight / periods.weight.mean())[:, None], columns=_SUMS
    )


def _outlook(cells: Floats, book: Floats, precision: float | Floats) -> Curtailments:
    """From `_SUMS` along the last axis: for each row's own age, and for all ages."""
    (periods, partials, payoffs, sizes), totals = cells.T, book.T
    rates = totals / np.maximum(totals[0], 1e-12)
    usual_size = np.where(totals[1] > 1e-9, totals[3] / np.maximum(totals[1], 1e-9), 0.5)
    size = ((sizes + usual_size) / (partials + 1))[:, None]
    partial, full = (
        ((own + rate) / (periods + 1))[:, None] for own, rate in ((partials, rates[1]), (payoffs, rates[2]))
    )
    return Curtailments(partial, full, size, size * (1 - size) / (1 + precision))
