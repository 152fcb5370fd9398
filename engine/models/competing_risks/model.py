"""The competing-risks model: a lognormal baseline and proportional hazards for each cause."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, Mask
from engine.data.covariates import Covariate
from engine.data.design import Design, learn_designs
from engine.data.panel import OUTCOME_NOUNS, Cause, Panel
from engine.inference.devices import choose_device
from engine.inference.sampling import sample
from engine.inference.settings import Sampler
from engine.models.base import BayesianModel, Fitted, HazardModel, Parameter, ParameterDraws, choose_causes
from engine.models.competing_risks import lognormal
from engine.models.competing_risks.exposure import build_exposure
from engine.models.competing_risks.observed import observed_hazard
from engine.models.competing_risks.pointwise import loan_log_likelihoods
from engine.models.competing_risks.priors import CausePriors, choose_priors
from engine.models.spec import Spec
from engine.progress import Progress, portion
from engine.words import count, listing

if TYPE_CHECKING:
    from engine.models.competing_risks.density import CauseDensity

_EVENTS_A_PARAMETER = 5
_MOST_LOG_RISK = 300.0  # keeps products finite under priors as wide as the paper's


class CompetingRisks(BayesianModel, HazardModel, frozen=True):
    title: ClassVar[str] = "Competing risks"
    summary: ClassVar[str] = "Bayesian proportional hazards with a lognormal baseline for each cause."
    keys: ClassVar[frozenset[str]] = frozenset(
        {"covariates", "events", "standardize", "priors", "event_timing", "sampler"}
    )
    family_labels: ClassVar[dict[str, str]] = {
        "mu": "Baseline timing (mu)",
        "sigma": "Baseline spread (sigma)",
        "theta": "Coefficients (theta)",
    }

    designs: dict[Cause, Design]
    priors: dict[Cause, CausePriors]
    mid_period: bool

    @classmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        causes, warnings = choose_causes(panel, spec, training)
        designs, found = learn_designs(
            panel,
            {cause: spec.covariates_for(cause) for cause in causes},
            training,
            standardize=spec.standardize,
        )
        warnings += found
        for cause in causes:
            events, size = (
                int((panel.loans["outcome"][training] == cause).sum()),
                2 + len(designs[cause].terms()),
            )
            if events < _EVENTS_A_PARAMETER * size:
                warnings.append(
                    f"The fit has only {count(events, OUTCOME_NOUNS[cause])} for {size} parameters, "
                    f"so the {OUTCOME_NOUNS[cause]} estimates lean on the priors."
                )
        return cls(
            causes=causes,
            designs=designs,
            priors=choose_priors(spec, designs, panel.info.periods_per_year),
            mid_period=spec.event_timing == "mid" and not panel.info.exact_times,
            oldest_age=float(panel.loans["exit"][training].max()),
            warnings=warnings,
        )

    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted:
        progress("Arranging the loans", 0.0)
        device = choose_device(sampler.device)
        densities = self.densities(panel, training, device)
        where = f"{device.platform}:{device.id}"
        posterior, convergence = sample(
            list(densities.values()), sampler, where, portion(progress, 0.05, 1.0)
        )
        draws = posterior.pooled()
        observed = [
            observed_hazard(
                densities[cause].exposure,
                cause,
                self._theta(draws, cause).mean(axis=1),
                np.array(design.means),
            )
            for cause, design in self.designs.items()
        ]
        return Fitted({"observed_hazard": pd.concat(observed, ignore_index=True)}, posterior, convergence)

    def densities(self, panel: Panel, training: Mask, device: Any) -> dict[Cause, "CauseDensity"]:
        """Each cause's posterior. Causes with the same design share one copy of the data."""
        from engine.models.competing_risks import batched, density  # these import JAX, which pages do without

        densities, shared = {}, None
        for cause, design in self.designs.items():
            if design != shared:
                exposure = build_exposure(panel, design, training, mid_period=self.mid_period)
                shared, slabs = design, batched.place(exposure, device)
            names = [parameter.name for parameter in self.parameters() if parameter.part == cause]
            spreads = np.array([term.spread for term in design.terms()])
            densities[cause] = density.CauseDensity(
                cause, names, exposure, slabs, self.priors[cause], spreads, weighted=panel.info.weighted
            )
        return densities

    def covariates(self) -> list[Covariate]:
        by_name = {each.column.name: each for design in self.designs.values() for each in design.covariates}
        return list(by_name.values())

    def parameters(self) -> list[Parameter]:
        found = []
        for cause, design in self.designs.items():
            priors = self.priors[cause]
            for family, prior in (("mu", priors.mu), ("sigma", priors.sigma)):
                found.append(Parameter(f"{cause}.{family}", self.family_labels[family], cause, family, prior))
            for term, prior in zip(design.terms(), priors.theta, strict=True):
                name = f"{cause}.theta[{term.name}]"
                found.append(Parameter(name, term.label, cause, "theta", prior, term.effect, term.step))
        return found

    def loan_log_likelihoods(
        self, panel: Panel, training: Mask, draws: ParameterDraws
    ) -> Iterator[tuple[Integers, Floats]]:
        by_cause = [
            loan_log_likelihoods(
                build_exposure(panel, design, training, mid_period=self.mid_period),
                cause,
                draws[f"{cause}.mu"],
                draws[f"{cause}.sigma"],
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
        return lognormal.cumulative_hazard(ages, draws[f"{cause}.mu"], draws[f"{cause}.sigma"])

    def relative_risk(self, draws: ParameterDraws, cause: Cause, loans: pd.DataFrame | None) -> Floats:
        design = self.designs[cause]
        x = np.array([design.means]) if loans is None else design.encode(loans)
        return np.exp(np.minimum(x @ self._theta(draws, cause), _MOST_LOG_RISK))

    def _theta(self, draws: ParameterDraws, cause: Cause) -> Floats:
        """(term, draw)."""
        rows = [draws[f"{cause}.theta[{term.name}]"] for term in self.designs[cause].terms()]
        return np.array(rows).reshape(len(rows), len(draws[f"{cause}.mu"]))
