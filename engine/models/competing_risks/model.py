"""The competing-risks model: a baseline and proportional hazards for each cause."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field

from engine.arrays import Floats, Integers, Mask
from engine.data.design import Design
from engine.data.panel import CAUSES, OUTCOME_NOUNS, Cause, Panel
from engine.errors import RunoffError
from engine.inference.devices import accelerator
from engine.inference.sampling import sample
from engine.inference.settings import Method, Sampler
from engine.models.base import BayesianModel, FitsInPieces, Fitted, Parameter, ParameterDraws
from engine.models.competing_risks.exposure import Exposure, build_exposure, build_exposures
from engine.models.competing_risks.likelihood import Form, Likelihood, Totals
from engine.models.competing_risks.lognormal import Lognormal
from engine.models.competing_risks.observed import observed_hazard
from engine.models.competing_risks.pointwise import loan_log_likelihoods
from engine.models.competing_risks.priors import CausePriors, choose_priors
from engine.models.competing_risks.spline import Spline
from engine.models.ending import MOST_LOG_RISK, HazardModel, choose_causes, few_events
from engine.models.regression import REGRESSION_KEYS, Regression, cause_designs, coefficient_name
from engine.models.spec import Spec
from engine.progress import Progress, portion
from engine.words import amount, count, listing

if TYPE_CHECKING:
    from engine.models.competing_risks.density import CauseDensity
    from engine.models.competing_risks.in_parts import SummedLikelihood
    from engine.models.competing_risks.shrinkage import ShrunkDensity

    AnyDensity = CauseDensity | ShrunkDensity

AnyBaseline = Annotated[Lognormal | Spline, Field(discriminator="kind")]


class CompetingRisks(BayesianModel, Regression, HazardModel, FitsInPieces, frozen=True):
    title: ClassVar[str] = "Competing risks"
    summary: ClassVar[str] = (
        "Bayesian proportional hazards with a lognormal or spline baseline for each cause."
    )
    keys: ClassVar[frozenset[str]] = REGRESSION_KEYS | {
        "baseline",
        "baseline_knots",
        "priors",
        "shrinkage",
        "event_timing",
        "sampler",
    }
    methods: ClassVar[tuple[Method, ...]] = ("auto", "independence", "nuts", "gibbs")
    family_labels: ClassVar[dict[str, str]] = {
        "mu": "Baseline timing (mu)",
        "sigma": "Baseline spread (sigma)",
        "level": "Spline's log hazard (level)",
        "rise": "Spline's steps (rise)",
        "theta": "Coefficients (theta)",
        "tau": "Coefficients' scale (tau)",
    }

    designs: dict[Cause, Design]
    baselines: dict[Cause, AnyBaseline] = dict.fromkeys(CAUSES, Lognormal())
    priors: dict[Cause, CausePriors]
    mid_period: bool

    @classmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        causes, warnings = choose_causes(panel, spec, training)
        designs, found = cause_designs(panel, spec, causes, training)
        warnings += found
        if spec.shrinkage and panel.info.weighted:
            raise RunoffError(
                "Shrinkage is learnt from how much evidence the loans hold, which their weights misstate. "
                "Leave it out, and give `theta` a narrower prior."
            )
        mid_period = spec.event_timing == "mid" and not panel.info.exact_times
        baselines: dict[Cause, Lognormal | Spline] = dict.fromkeys(causes, Lognormal())
        for cause in causes:
            if spec.baseline_for(cause) == "spline":
                spline = Spline.learn(panel, training, cause, spec.baseline_knots, mid_period=mid_period)
                baselines[cause] = spline
                if len(spline.knots) < (spec.baseline_knots or 0):
                    warnings.append(
                        f"The {OUTCOME_NOUNS[cause]} baseline has {len(spline.knots)} knots, "
                        f"not {spec.baseline_knots}: its events share too few ages."
                    )
            events = int((panel.loans["outcome"][training] == cause).sum())
            size = len(baselines[cause].parameters()) + len(designs[cause].terms())
            warnings += few_events(cause, events, size)
        return cls(
            causes=causes,
            designs=designs,
            baselines=baselines,
            priors=choose_priors(spec, designs, baselines, panel.info.periods_per_year),
            mid_period=mid_period,
            oldest_age=float(panel.loans["exit"][training].max()),
            warnings=warnings,
        )

    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted:
        progress("Arranging the loans", 0.0)
        device = accelerator(sampler.device)
        densities = self.densities(panel, training, device)
        if any(priors.shrinkage == "horseshoe" for priors in self.priors.values()):
            sampler = sampler.model_copy(update={"method": "nuts"})  # no one proposal suits so many scales
        where = f"{device.platform}:{device.id}" if device else "cpu:0"
        return self._sample(densities, sampler, where, portion(progress, 0.05, 1.0))

    def fit_in_pieces(
        self, panel: Panel, training: Mask, spec: Spec, progress: Progress, *, fits_whole: bool
    ) -> Fitted:
        from engine.models.competing_risks.in_parts import SummedLikelihood, in_parts, totals_in

        arranging, densities = portion(progress, 0, 0.1), {}
        with in_parts(
            panel, self.designs, training, spec.scheduler, arranging, mid_period=self.mid_period
        ) as parts:
            for cause, design in self.designs.items():
                likelihood = SummedLikelihood(self._form(cause, totals_in(parts, cause)), parts)
                gather = partial(build_exposure, panel, design, training, mid_period=self.mid_period)
                densities[cause] = self._density(likelihood, panel, gather if fits_whole else None)
            where = "cluster" if spec.scheduler else "cpu:0, streamed"
            return self._sample(densities, spec.sampler, where, portion(progress, 0.1, 1.0))

    def densities(self, panel: Panel, training: Mask, device: Any = None) -> dict[Cause, "AnyDensity"]:
        """Each cause's posterior. Causes with the same design share one copy of the data.

        `device` is one of JAX's. Without one, JAX is imported only if a sampler needs it.
        """
        densities, shared, slabs = {}, None, None
        for cause, exposure in build_exposures(
            panel, self.designs, training, mid_period=self.mid_period
        ).items():
            if device and exposure is not shared:
                from engine.models.competing_risks import batched

                shared, slabs = exposure, batched.place(exposure, device)
            form = self._form(cause, Totals.of(exposure, cause))
            densities[cause] = self._density(Likelihood(form, exposure, slabs), panel)
        return densities

    def designs_by_part(self) -> Mapping[Cause, Design]:
        return self.designs

    def specifics(self) -> list[str]:
        found = []
        for cause in self.causes:
            noun, baseline, priors = OUTCOME_NOUNS[cause], self.baselines[cause], self.priors[cause]
            if isinstance(baseline, Spline):
                found.append(
                    f"The log baseline hazard of {noun} is a natural cubic spline in log age, with knots at "
                    "ages "
                    f"{listing(map(amount, baseline.knots))}, and is flat past age {amount(baseline.oldest)}."
                )
            else:
                found.append(f"The baseline hazard of {noun} is lognormal.")
            if priors.shrinkage:
                found.append(
                    f"A {priors.shrinkage} prior pulls {count(len(priors.shrunk), 'coefficient')} of {noun} "
                    "towards zero."
                )
        return found + super().specifics()

    def parameters(self) -> list[Parameter]:
        found = []
        for cause, design in self.designs.items():
            priors = self.priors[cause]
            for each, own in zip(self.baselines[cause].parameters(), priors.baseline, strict=True):
                found.append(Parameter(f"{cause}.{each.name}", each.label, cause, each.family, own))
            for term, prior in zip(design.terms(), priors.theta, strict=True):
                name = coefficient_name(cause, term.name)
                found.append(
                    Parameter(name, term.label, cause, "theta", prior, term.effect or None, term.step)
                )
            if priors.tau:
                found.append(Parameter(f"{cause}.tau", self.family_labels["tau"], cause, "tau", priors.tau))
        return found

    def prior_draws(self, size: int = 1000) -> dict[str, Floats]:
        draws, random = super().prior_draws(size), np.random.default_rng(1)
        for cause, priors in self.priors.items():
            if priors.shrinkage:
                from engine.models.competing_risks.shrinkage import draw_shrunk

                terms = self.designs[cause].terms()
                for at, values in zip(
                    priors.shrunk, draw_shrunk(priors, draws[f"{cause}.tau"], random), strict=True
                ):
                    draws[coefficient_name(cause, terms[at].name)] = values / terms[at].spread
        return draws

    def loan_log_likelihoods(
        self, panel: Panel, training: Mask, draws: ParameterDraws
    ) -> Iterator[tuple[Integers, Floats]]:
        by_cause = [
            loan_log_likelihoods(
                build_exposure(panel, design, training, mid_period=self.mid_period),
                cause,
                self.baselines[cause],
                self._shape(draws, cause),
                self._theta(draws, cause),
            )
            for cause, design in self.designs.items()
        ]
        for blocks in zip(*by_cause, strict=True):
            yield blocks[0][0], np.sum([values for _, values in blocks], axis=0)

    def likelihood_of(self) -> str:
        return (
            f"{listing(self.parts().values()).lower()} "
            f"{'in mid-period' if self.mid_period else 'at the recorded age'}"
        )

    def cumulative_baseline(self, draws: ParameterDraws, cause: Cause, ages: Floats) -> Floats:
        return self.baselines[cause].cumulative_hazard(ages, self._shape(draws, cause))

    def relative_risk(self, draws: ParameterDraws, cause: Cause, loans: pd.DataFrame | None) -> Floats:
        design = self.designs[cause]
        x = np.array([design.means]) if loans is None else design.encode(loans)
        return np.exp(np.minimum(x @ self._theta(draws, cause), MOST_LOG_RISK))

    def _shape(self, draws: ParameterDraws, cause: Cause) -> Floats:
        """(baseline parameter, draw)."""
        return np.array([draws[f"{cause}.{each.name}"] for each in self.baselines[cause].parameters()])

    def _theta(self, draws: ParameterDraws, cause: Cause) -> Floats:
        """(term, draw)."""
        rows = [draws[coefficient_name(cause, term.name)] for term in self.designs[cause].terms()]
        return np.array(rows) if rows else self._shape(draws, cause)[:0]

    def _form(self, cause: Cause, totals: Totals) -> Form:
        spreads = np.array([term.spread for term in self.designs[cause].terms()])
        return Form(cause, self.baselines[cause], spreads, totals)

    def _density(
        self,
        likelihood: "Likelihood | SummedLikelihood",
        panel: Panel,
        gather: Callable[[], Exposure] | None = None,
    ) -> "AnyDensity":
        from engine.models.competing_risks import density, shrinkage

        cause = likelihood.form.cause
        names = [parameter.name for parameter in self.parameters() if parameter.part == cause]
        own = density.CauseDensity(
            names, likelihood, self.priors[cause], weighted=panel.info.weighted, gather=gather
        )
        return shrinkage.ShrunkDensity(own) if self.priors[cause].shrinkage else own

    def _sample(
        self, densities: Mapping[Cause, "AnyDensity"], sampler: Sampler, where: str, progress: Progress
    ) -> Fitted:
        posterior, convergence = sample(list(densities.values()), sampler, where, progress)
        draws = {name: np.median(values, keepdims=True) for name, values in posterior.pooled().items()}
        observed = [
            observed_hazard(
                densities[cause].likelihood,
                self._theta(draws, cause)[:, 0],
                np.array(design.means),
                partial(self.cumulative_baseline, draws, cause),
            )
            for cause, design in self.designs.items()
        ]
        return Fitted({"observed_hazard": pd.concat(observed, ignore_index=True)}, posterior, convergence)
