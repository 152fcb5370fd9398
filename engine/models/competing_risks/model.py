"""The competing-risks model: a lognormal baseline and proportional hazards for each cause."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.data.covariates import Covariate
from engine.data.design import Design, learn_design
from engine.data.panel import CAUSES, OUTCOME_NOUNS, Cause, Panel
from engine.errors import RunoffError, suggest
from engine.inference.devices import choose_device
from engine.inference.sampling import sample
from engine.inference.settings import Sampler
from engine.models.base import Fitted, HazardModel, Parameter, ParameterDraws
from engine.models.competing_risks import lognormal
from engine.models.competing_risks.exposure import build_exposure
from engine.models.competing_risks.observed import observed_hazard
from engine.models.competing_risks.priors import CausePriors, choose_priors
from engine.models.spec import Spec
from engine.progress import Progress, portion
from engine.words import count

if TYPE_CHECKING:
    from engine.models.competing_risks.density import CauseDensity

_EVENTS_A_PARAMETER = 5
_MOST_LOG_RISK = 300.0  # keeps products finite under priors as wide as the paper's


class CompetingRisks(HazardModel, frozen=True):
    title: ClassVar[str] = "Competing risks"
    family_labels: ClassVar[dict[str, str]] = {
        "mu": "Baseline timing (mu)",
        "sigma": "Baseline spread (sigma)",
        "theta": "Coefficients (theta)",
    }

    designs: dict[Cause, Design]
    priors: dict[Cause, CausePriors]
    mid_period: bool

    @classmethod
    def parts_for(cls, panel: Panel) -> dict[str, str]:
        return {cause: OUTCOME_NOUNS[cause].capitalize() for cause in CAUSES if panel.info.outcomes[cause]}

    @classmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        causes, warnings = _choose_causes(panel, spec)
        designs: dict[Cause, Design] = {}
        for cause in causes:
            named = spec.covariates_for(cause)
            if twin := next((other for other in designs if spec.covariates_for(other) == named), None):
                designs[cause] = designs[twin]
            else:
                designs[cause], found = learn_design(panel, named, training, standardize=spec.standardize)
                warnings += found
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
            designs=designs,
            priors=choose_priors(spec, designs, panel.info.periods_per_year),
            mid_period=spec.event_timing == "mid" and not panel.info.exact_times,
            oldest_age=float(panel.loans["exit"][training].max()),
            warnings=list(dict.fromkeys(warnings)),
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
        return Fitted(posterior, convergence, {"observed_hazard": pd.concat(observed, ignore_index=True)})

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

    def causes(self) -> list[Cause]:
        return list(self.designs)

    def parts(self) -> dict[str, str]:
        return {cause: OUTCOME_NOUNS[cause].capitalize() for cause in self.designs}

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


def _choose_causes(panel: Panel, spec: Spec) -> tuple[list[Cause], list[str]]:
    occurring = [cause for cause in CAUSES if panel.info.outcomes[cause]]
    if not occurring:
        raise RunoffError("No loan in this data set defaults or prepays, so there is no hazard to fit.")
    if absent := next((cause for cause in spec.events or [] if cause not in occurring), None):
        raise RunoffError(
            f"The spec asks for {absent!r}, but this data set has no {OUTCOME_NOUNS[absent]}s. "
            "Leave it out of `events`."
        )
    if isinstance(spec.covariates, dict) and (
        stray := next((key for key in spec.covariates if key not in CAUSES), None)
    ):
        raise RunoffError(
            f"Covariates are given for {stray!r}, which is not a cause. {suggest(stray, CAUSES)}"
        )
    causes = [cause for cause in occurring if cause in (spec.events or CAUSES)]
    fitted = OUTCOME_NOUNS[causes[0]]
    warnings = [
        f"Only {fitted} is fitted, as asked. "
        f"Its forecasts are of a book in which {OUTCOME_NOUNS[cause]} never happens."
        if cause in occurring
        else f"This data set has no {OUTCOME_NOUNS[cause]}s, so {fitted} is fitted alone."
        for cause in CAUSES
        if cause not in causes
    ]
    return causes, warnings
