"""What every model is, and what some can do besides. Pages and forecasts ask for these, never for a name."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from engine.arrays import Floats, Integers, Mask
from engine.data.covariates import Covariate
from engine.data.panel import CAUSES, OUTCOME_NOUNS, Cause, Panel
from engine.errors import RunoffError, suggest
from engine.inference.convergence import Convergence
from engine.inference.posterior import Posterior
from engine.inference.priors import Prior
from engine.inference.settings import Sampler
from engine.models.spec import Spec
from engine.progress import Progress

ParameterDraws = Mapping[str, Floats]
"""Values by parameter name, with draws along the last axis: from the posterior or from the prior."""
Tables = Mapping[str, pd.DataFrame]


@dataclass(frozen=True)
class Parameter:
    name: str
    label: str
    part: str
    """The part of the model that it belongs to, such as a cause."""
    family: str
    """The spec key that sets the prior of all parameters of its kind."""
    prior: Prior
    effect: str | None = None
    """For a coefficient, what its hazard ratio is of."""
    step: float = 1.0
    """That hazard ratio is exp(step * value)."""


@dataclass(frozen=True)
class Fitted:
    """What a fit gives. A model that is not sampled has only tables."""

    tables: dict[str, pd.DataFrame]
    """Stored with the run as Parquet. One called "estimates" holds coefficients found by optimisation, a row
    each: `parameter`, `part`, `label` and `step` as in `Parameter`, `mean`, and its standard error `sd`."""
    posterior: Posterior = field(default_factory=lambda: Posterior({}, {}))
    convergence: Convergence = field(default_factory=Convergence)
    warnings: list[str] = field(default_factory=list)


class Model(BaseModel, ABC, frozen=True):
    """A model as set up for one data set, stored with the run as JSON."""

    title: ClassVar[str]
    summary: ClassVar[str]
    """What it is, in a sentence for the Fit page."""
    ratios: ClassVar[str] = "Hazard ratios"
    """What the exponentials of its coefficients are."""
    keys: ClassVar[frozenset[str]]
    """The keys of the spec that it reads, besides those of the holdout; "sampler.seed" is one."""

    warnings: list[str] = []

    @classmethod
    @abstractmethod
    def parts_for(cls, panel: Panel) -> dict[str, str]:
        """The parts that this panel lets it fit, with their labels."""

    @classmethod
    @abstractmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        """Set the model up on the training loans, or refuse. It fits nothing and imports nothing slow."""

    @abstractmethod
    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted: ...

    @abstractmethod
    def parts(self) -> dict[str, str]:
        """The parts that were set up, with their labels."""

    @abstractmethod
    def covariates(self) -> list[Covariate]:
        """Each column that any part reads, once."""


class BayesianModel(Model, frozen=True):
    """A model with priors, a posterior and chains to check."""

    family_labels: ClassVar[dict[str, str]]
    """Each `Parameter.family` in words."""

    @abstractmethod
    def parameters(self) -> list[Parameter]: ...

    @abstractmethod
    def loan_log_likelihoods(
        self, panel: Panel, training: Mask, draws: ParameterDraws
    ) -> Iterator[tuple[Integers, Floats]]:
        """Training loans in order, a block at a time: their positions and log likelihoods (loan, draw)."""

    @abstractmethod
    def likelihood_of(self) -> str:
        """What those are likelihoods of, as a phrase. Only models with the same one can be compared."""

    def prior_draws(self, size: int = 1000) -> dict[str, Floats]:
        """A Latin hypercube, which makes smooth bands from few draws; the same on every call."""
        random, shares = np.random.default_rng(0), (np.arange(size) + 0.5) / size
        return {each.name: each.prior.quantile(random.permutation(shares)) for each in self.parameters()}


class EndingModel(Model, frozen=True):
    """A model of how and when loans end. Its parts are causes. It is a `HazardModel` or a `DirectModel`."""

    causes: list[Cause]
    oldest_age: float
    """In the training part; a forecast past it is an extrapolation."""

    @classmethod
    def parts_for(cls, panel: Panel) -> dict[str, str]:
        return {cause: OUTCOME_NOUNS[cause].capitalize() for cause in CAUSES if panel.info.outcomes[cause]}

    def parts(self) -> dict[str, str]:
        return {cause: OUTCOME_NOUNS[cause].capitalize() for cause in self.causes}


class HazardModel(EndingModel, frozen=True):
    """Each cause's hazard is a baseline in age, times a loan's relative risk. Forecasts add maturity."""

    def draws(self, posterior: Posterior, tables: Tables, most: int) -> ParameterDraws:
        """What the two methods below take. A model with no posterior gives its estimate as the one draw."""
        return posterior.pooled(most)

    @abstractmethod
    def cumulative_baseline(self, draws: ParameterDraws, cause: Cause, ages: Floats) -> Floats:
        """(age, draw)."""

    @abstractmethod
    def relative_risk(self, draws: ParameterDraws, cause: Cause, loans: pd.DataFrame | None) -> Floats:
        """(loan, draw), from covariates in their own units. None stands for the one average loan."""


class DirectModel(EndingModel, frozen=True):
    """It gives cumulative incidence itself, with maturity as a third outcome that it learnt from the data."""

    @abstractmethod
    def incidence(
        self, tables: Tables, loans: pd.DataFrame, age: Floats, term: Floats, periods: int
    ) -> dict[str, Floats]:
        """The chances of "prepay", "default" and "matured" within 1 to `periods`, each (loan, period).

        Each loan is open at `age`, with the covariates in `loans` (in their own units) and a `term` that may
        be NaN. The chances never fall, sum to at most one, and stay flat past the longest follow-up seen.
        """


def choose_causes(panel: Panel, spec: Spec, training: Mask) -> tuple[list[Cause], list[str]]:
    """The causes that an `EndingModel` fits, and a warning for one that it does not."""
    occurring = [cause for cause in CAUSES if (panel.loans["outcome"][training] == cause).any()]
    where = (
        "This data set"
        if all(cause in occurring or not panel.info.outcomes[cause] for cause in CAUSES)
        else "The training part"
    )
    if not occurring:
        raise RunoffError(f"No loan in {where.lower()} defaults or prepays, so there is no hazard to fit.")
    if absent := next((cause for cause in spec.events or [] if cause not in occurring), None):
        raise RunoffError(
            f"The spec asks for {absent!r}, but {where.lower()} has no {OUTCOME_NOUNS[absent]}s. "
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
        else f"{where} has no {OUTCOME_NOUNS[cause]}s, so {fitted} is fitted alone."
        for cause in CAUSES
        if cause not in causes
    ]
    return causes, warnings
