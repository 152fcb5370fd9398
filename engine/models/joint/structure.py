"""What a model of this family is made of, as it is stored with a run."""

import numpy as np
from pydantic import BaseModel

from engine.arrays import Integers
from engine.data.covariates import Term
from engine.data.design import Design
from engine.data.panel import Cause
from engine.models.joint.outcomes import Outcome


class Structure(BaseModel, frozen=True):
    designs: dict[Cause, Design]
    outcomes: list[Outcome]
    first_age: int
    last_age: int
    """The ends of the first and last periods at risk. Outside them the baseline is flat."""
    varying: dict[Cause, tuple[int, int]]
    """The first and last age at which each cause's baseline has a term of its own."""
    periods_per_year: int
    span: float
    """The loans' mean follow-up, in periods: the time over which a slope is of order one."""
    lag: int | None = None
    """If set, there are no random effects: the hazard reads the outcomes as observed so many periods
    before."""
    full_correlation: bool = True
    current_value: bool = False

    @property
    def causes(self) -> list[Cause]:
        return list(self.designs)

    @property
    def latent(self) -> list[Outcome]:
        """The outcomes that have a mixed model."""
        return [] if self.lag else self.outcomes

    @property
    def ages(self) -> int:
        return self.last_age - self.first_age + 1

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The random effects whose correlation is estimated."""
        effects = range(2 * len(self.latent))
        return [
            (one, other)
            for one in effects
            for other in effects[one + 1 :]
            if self.full_correlation or one // 2 == other // 2
        ]

    def hazard_terms(self, cause: Cause) -> list[Term]:
        """The coefficients of the columns that the hazard reads directly."""
        observed = [each.term for each in self.outcomes if self.lag]
        return [*self.designs[cause].terms(), *observed]

    # Parameters' names. With one cause they do not mention it.

    def of_cause(self, cause: Cause, name: str) -> str:
        return name if len(self.designs) == 1 else f"{cause}.{name}"

    def beta_names(self, outcome: Outcome) -> list[str]:
        return [f"{outcome.key}.beta[{term.name}]" for term in outcome.fixed_terms(self.span)]

    def tau_names(self) -> list[str]:
        return [f"{outcome.key}.tau" for outcome in self.latent]

    def effect_names(self) -> list[str]:
        return [f"tau_u[{effect + 1}]" for effect in range(2 * len(self.latent))]

    def rho_names(self) -> list[str]:
        return [f"rho[{one + 1}{other + 1}]" for one, other in self.pairs]

    def lambda_names(self, cause: Cause) -> list[str]:
        return [self.of_cause(cause, f"lambda[{outcome.key}]") for outcome in self.outcomes]

    def gamma_names(self, cause: Cause) -> list[str]:
        """Of `hazard_terms`."""
        own = [self.of_cause(cause, f"gamma[{term.name}]") for term in self.designs[cause].terms()]
        return own + (self.lambda_names(cause) if self.lag else [])

    def baseline_ages(self, cause: Cause) -> range:
        return range(self.varying[cause][0], self.varying[cause][1] + 1)

    def baseline_names(self, cause: Cause) -> list[str]:
        return [self.of_cause(cause, f"baseline.term[{age}]") for age in self.baseline_ages(cause)]

    def baseline_terms(self, cause: Cause) -> Integers:
        """Which of them each age from `first_age` to `last_age` takes."""
        first, last = self.varying[cause]
        return np.clip(np.arange(self.first_age, self.last_age + 1), first, last) - first

    def sigma_name(self, cause: Cause) -> str:
        return self.of_cause(cause, "baseline.sigma")

    def effect_labels(self) -> list[str]:
        return [f"{outcome.column.label}, {part}" for outcome in self.latent for part in ("level", "trend")]
