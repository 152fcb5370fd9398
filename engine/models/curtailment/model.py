"""SMM as a zero-one-inflated beta, with a regression for each of its four parameters."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from engine.arrays import Floats, Integers, Mask
from engine.data.covariates import Covariate
from engine.data.panel import Panel
from engine.data.smm import lacking_for_smm
from engine.errors import RunoffError, suggest
from engine.inference.devices import choose_device
from engine.inference.sampling import sample
from engine.inference.settings import Device, Sampler
from engine.models.base import SHARED, BayesianModel, Fitted, Parameter, ParameterDraws
from engine.models.curtailing import BY_LOAN, EFFECT_DRAWS, CurtailmentModel, Curtailments, Periods
from engine.models.curtailment.by_loan import widen_by_loan
from engine.models.curtailment.likelihood import MOST_LOG_PRECISION, Beta, Factor, Likelihood, Logistic
from engine.models.curtailment.priors import FAMILY_LABELS, Priors, choose_priors, family_of
from engine.models.curtailment.terms import Terms, covariates_of, learn_terms
from engine.models.doubts import LEAN_ON_PRIORS, TOO_NARROW
from engine.models.spec import Spec
from engine.progress import Progress, portion
from engine.words import count, listing, percent

if TYPE_CHECKING:
    from engine.models.curtailment.density import CurtailmentDensity

PARTS = {
    "boundary": "Not partial",
    "full": "Payoff, if not partial",
    "mean": "Partial size",
    "precision": "Precision of the size",
}
_BLOCKS = {"boundary": "partial curtailment", "full": "full payoff", "size": "curtailment size"}
_CASES_A_PARAMETER = 5
_MUCH_WIDER = 1.3
_FAR_OFF = 0.15  # as a share of the mean size
_MOST_LOGIT = 30.0  # keeps a size strictly inside (0, 1)
_LOO_ROWS = 4000


class Curtailment(BayesianModel, CurtailmentModel, frozen=True):
    title: ClassVar[str] = "Curtailments"
    summary: ClassVar[str] = "Bayesian zero-one-inflated beta for partial and full prepayments."
    keys: ClassVar[frozenset[str]] = frozenset(
        {"covariates", "squared", "age_terms", "smm_tolerance", "standardize", "priors", "sampler"}
    )
    family_labels: ClassVar[dict[str, str]] = FAMILY_LABELS

    terms: dict[str, Terms]
    priors: Priors
    certain: dict[str, float]
    """The chance, 0 or 1, that stands for `boundary` or `full` where the data show only one side of it."""

    @classmethod
    def parts_for(cls, panel: Panel) -> dict[str, str]:
        return {} if lacking_for_smm(panel) else PARTS

    @classmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        for part in spec.covariates if isinstance(spec.covariates, dict) else []:
            if part not in PARTS:
                raise RunoffError(
                    f"Covariates are given for {part!r}, which is not a part of this model. "
                    f"{suggest(part, PARTS)}"
                )
        periods, fields = cls.survey(panel, spec, training)
        zeros, partials, ones = (
            int(each.sum()) for each in (periods.smm == 0, periods.partial, periods.smm == 1)
        )
        cases = {"boundary": min(partials, zeros + ones), "full": min(zeros, ones)}
        cases |= {"mean": partials, "precision": partials}
        terms, warnings = learn_terms(
            panel, spec, {part: spec.covariates_for(part) for part in PARTS if cases[part]}, periods
        )
        if dropped := [part for part in PARTS if part not in terms]:
            seen = {"zero": zeros, "partial curtailment": partials, "full payoff": ones}
            warnings.append(
                "The training loans' SMM has no "
                f"{' and no '.join(kind for kind in seen if not seen[kind])}, so the fit drops "
                f"{listing(map(repr, dropped))}, and its forecasts give that no chance."
            )
        if thin := [part for part in terms if cases[part] < _CASES_A_PARAMETER * len(terms[part].terms())]:
            warnings.append(
                f"The fit has only {count(partials, 'partial curtailment')}, {count(ones, 'full payoff')} "
                f"and {count(zeros, panel.info.unit)} with neither, so the estimates for "
                f"{listing(map(repr, thin))} {LEAN_ON_PRIORS}."
            )
        certain = {"boundary": float(not partials), "full": float(ones > 0)}
        return cls(
            terms=terms,
            priors=choose_priors(spec, terms, dropped),
            certain={part: chance for part, chance in certain.items() if part in dropped},
            **fields | {"warnings": fields["warnings"] + warnings},
        )

    def parts(self) -> dict[str, str]:
        return {part: PARTS[part] for part in self.terms}

    def covariates(self) -> list[Covariate]:
        return covariates_of(self.terms)

    def parameters(self) -> list[Parameter]:
        return [
            Parameter(
                name := f"{part}[{term.name}]",
                term.label,
                part,
                family_of(term.name),
                self.priors.own.get(name),
            )
            for part, terms in self.terms.items()
            for term in terms.terms()
        ]

    def hyperparameters(self) -> list[Parameter]:
        labels = {term.name: term.label for terms in self.terms.values() for term in terms.terms()}
        return [
            Parameter(
                f"{family}[{group.term}]",
                f"{family.capitalize()} of {labels[group.term]}",
                SHARED,
                family,
                prior,
            )
            for group in self.priors.groups
            for family, prior in (("centre", group.centre), ("tau", group.tau))
        ]

    def prior_draws(self, size: int = 1000) -> dict[str, Floats]:
        draws, random = super().prior_draws(size), np.random.default_rng(1)
        for group in self.priors.groups:
            centre, tau = (draws.pop(f"{family}[{group.term}]") for family in ("centre", "tau"))
            draws |= {name: random.normal(centre, tau) for name in group.members}
        return draws

    def estimate(self, panel: Panel, periods: Periods, sampler: Sampler, progress: Progress) -> Fitted:
        if sampler.device == "gpu":
            choose_device(sampler.device)  # refuse before the work, and not only if it comes to NUTS
        progress("Finding the most likely curtailment model", 0.0)
        densities = self.densities(panel, periods, sampler.device)
        with threadpool_limits(1):  # chains and passes have a thread each, and the matrices are small
            posterior, convergence = sample(densities, sampler, "cpu:0", portion(progress, 0.1, 1.0))
        if any(block.method == "nuts" for block in convergence.blocks):
            device = choose_device(sampler.device)
            convergence = convergence.model_copy(update={"device": f"{device.platform}:{device.id}"})
        names = [name for density in densities for name in density.parameters]
        draws = pd.DataFrame(posterior.pooled())[names]
        likelihood = Likelihood([factor for density in densities for factor in density.likelihood.factors])
        tables: dict[str, pd.DataFrame] = {}
        warnings: list[str] = []
        if not panel.info.weighted and not np.diff(periods.loan).all():  # else the loan is the unit already
            tables, warnings = _by_loan(draws, likelihood, panel.info.unit)
        if isinstance(sizes := likelihood.factors[-1], Beta):
            warnings += _size_doubts(sizes, draws[self._names("mean")].mean().to_numpy())
        return Fitted(tables, posterior, convergence, warnings)

    def densities(self, panel: Panel, periods: Periods, device: Device = "cpu") -> list["CurtailmentDensity"]:
        """One for each factor of the likelihood, unless a hierarchy ties them together."""
        from engine.models.curtailment.density import CurtailmentDensity  # slow, and only a fit needs it

        factors = self.factors(panel, periods)
        blocks = {name: [factor] for name, factor in factors.items()}
        return [
            CurtailmentDensity(
                name,
                _BLOCKS.get(name, name),
                Likelihood(members),
                [name for factor in members for name in self._names(*factor.parts)],
                self.priors,
                weighted=panel.info.weighted,
                device=device,
            )
            for name, members in (
                {"curtailment": list(factors.values())} if self.priors.groups else blocks
            ).items()
        ]

    def factors(self, panel: Panel, periods: Periods) -> dict[str, Factor]:
        between, weight = periods.partial, periods.weight / periods.weight.mean()
        plans: dict[str, tuple[type[Logistic | Beta], list[str], Mask, Floats]] = {
            "boundary": (Logistic, ["boundary"], np.ones(len(periods), dtype=bool), 1.0 - between),
            "full": (Logistic, ["full"], ~between, periods.smm),
            "size": (Beta, ["mean", "precision"], between, periods.smm),
        }
        factors: dict[str, Factor] = {}
        for name, (kind, parts, rows, y) in plans.items():
            if parts[0] in self.terms:
                some = periods.among(rows)
                x = self._encode(parts, some.values(panel, self), some.age)
                factors[name] = kind(x, y[rows], weight[rows], some.loan)
        return factors

    def curtailments(self, draws: ParameterDraws, loans: pd.DataFrame, age: Floats) -> Curtailments:
        predictors = {
            part: x @ np.array([draws[name] for name in self._names(part)])
            for part, x in self._encode(list(self.terms), loans, age).items()
        }
        shape = next(iter(predictors.values())).shape
        boundary, full, size = (
            special.expit(np.clip(predictors[part], -_MOST_LOGIT, _MOST_LOGIT))
            if part in predictors
            else np.full(shape, self.certain.get(part, 0.0))
            for part in ("boundary", "full", "mean")
        )
        precision = np.exp(np.clip(predictors.get("precision", 0.0), -MOST_LOG_PRECISION, MOST_LOG_PRECISION))
        return Curtailments(1 - boundary, boundary * full, size, size * (1 - size) / (1 + precision))

    def loan_log_likelihoods(
        self, panel: Panel, training: Mask, draws: ParameterDraws
    ) -> Iterator[tuple[Integers, Floats]]:
        periods = self.periods(panel, training)
        factors = self.factors(panel, periods).values()
        coefficients = [np.array([draws[name] for name in self._names(*each.parts)]) for each in factors]
        edges = np.unique(np.append(periods.loan[::_LOO_ROWS], panel.info.loans))
        for first, past in pairwise(edges):
            loans = np.unique(periods.loan[slice(*np.searchsorted(periods.loan, [first, past]))])
            total = np.zeros((len(loans), coefficients[0].shape[1]))
            for factor, own in zip(factors, coefficients, strict=True):
                rows = slice(*np.searchsorted(factor.loan, [first, past]))
                seen, starts = np.unique(factor.loan[rows], return_index=True)
                if len(seen):
                    total[np.searchsorted(loans, seen)] += np.add.reduceat(
                        factor.pointwise(rows, own), starts
                    )
            yield loans, total

    def likelihood_of(self) -> str:
        return self.explained()

    def _names(self, *parts: str) -> list[str]:
        return [f"{part}[{term.name}]" for part in parts for term in self.terms[part].terms()]

    def _encode(self, parts: list[str], loans: pd.DataFrame, age: Floats) -> dict[str, Floats]:
        """Parts with the same terms share one matrix."""
        found: dict[str, Floats] = {}
        for part in parts:
            twin = next((other for other in found if self.terms[other] == self.terms[part]), None)
            found[part] = found[twin] if twin else self.terms[part].encode(loans, self.held_age(age))
        return found


def _by_loan(
    draws: pd.DataFrame, likelihood: Likelihood, unit: str
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Wider draws and a warning, if the loan as the unit makes much difference."""
    by_loan = pd.DataFrame(widen_by_loan(draws.to_numpy(), likelihood), columns=draws.columns)
    widening = by_loan.std() / draws.std()
    if not widening.median() > _MUCH_WIDER:
        return {}, []
    warning = (
        f"The model takes a loan's {unit}s as independent, but these loans differ more than that allows, as "
        f"when some curtail again and again. Its {TOO_NARROW}, by a factor of "
        f"{widening.median():.1f} as a rule and up to {widening.max():.1f}. The wider intervals of the "
        "effects, and those of a validation's scores, allow for this."
    )
    return {BY_LOAN: by_loan.iloc[:: max(len(by_loan) // EFFECT_DRAWS, 1)].reset_index(drop=True)}, [warning]


def _size_doubts(sizes: Beta, coefficients: Floats) -> list[str]:
    """A beta is fitted to the logs of the sizes, so where its shape is wrong its mean can be too."""
    share, fitted = sizes.weight / sizes.weight.sum(), special.expit(sizes.x[0] @ coefficients)
    expected, observed = share @ fitted, share @ sizes.y
    luck = np.linalg.norm(np.bincount(sizes.loan, share * (fitted - sizes.y - expected + observed)))
    if abs(expected - observed) <= max(_FAR_OFF * observed, 3 * luck):
        return []
    errs = "overstates" if expected > observed else "understates"
    return [
        f"The beta does not suit the sizes of these partial curtailments: its mean is {percent(expected)} of "
        f"the balance, and theirs {percent(observed)}. So it {errs} the partial share of SMM. "
        "The fractional logit, a challenger, fits mean SMM directly."
    ]
