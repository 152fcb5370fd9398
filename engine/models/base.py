"""What every model is, and what some can do besides. Pages and forecasts ask for these, never for a name."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from engine.arrays import Floats, Mask
from engine.data.covariates import Covariate
from engine.data.panel import Cause, Panel
from engine.inference.convergence import Convergence
from engine.inference.posterior import Posterior
from engine.inference.priors import Prior
from engine.inference.settings import Sampler
from engine.models.spec import Spec
from engine.progress import Progress

ParameterDraws = Mapping[str, Floats]
"""Draws by parameter name, each of shape (draw,): from the posterior or from the prior."""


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


class Fitted(NamedTuple):
    posterior: Posterior
    convergence: Convergence
    tables: dict[str, pd.DataFrame]
    """What pages need from the training data, so that a run can be shown without them."""


class Model(BaseModel, ABC, frozen=True):
    """A model as set up for one data set: its design and priors, stored with the run as JSON."""

    title: ClassVar[str]
    family_labels: ClassVar[dict[str, str]]
    """Each `Parameter.family` in words."""

    warnings: list[str] = []

    @classmethod
    @abstractmethod
    def parts_for(cls, panel: Panel) -> dict[str, str]:
        """The parts that this panel lets it fit, each with covariates of its own, with their labels."""

    @classmethod
    @abstractmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        """Set the model up on the training loans, or refuse. It samples nothing and does not import JAX."""

    @abstractmethod
    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted: ...

    @abstractmethod
    def parts(self) -> dict[str, str]:
        """The parts that were set up, with their labels."""

    @abstractmethod
    def parameters(self) -> list[Parameter]: ...

    @abstractmethod
    def covariates(self) -> list[Covariate]:
        """Each column that any part reads, once."""

    def prior_draws(self, size: int = 1000) -> dict[str, Floats]:
        """A Latin hypercube, which makes smooth bands from few draws; the same on every call."""
        random, shares = np.random.default_rng(0), (np.arange(size) + 0.5) / size
        return {each.name: each.prior.quantile(random.permutation(shares)) for each in self.parameters()}


class HazardModel(Model, frozen=True):
    """A model in which each cause's hazard is a baseline in age, times a loan's relative risk."""

    oldest_age: float
    """In the training part; a forecast past it is an extrapolation."""

    @abstractmethod
    def causes(self) -> list[Cause]: ...

    @abstractmethod
    def cumulative_baseline(self, draws: ParameterDraws, cause: Cause, ages: Floats) -> Floats:
        """(age, draw)."""

    @abstractmethod
    def relative_risk(self, draws: ParameterDraws, cause: Cause, loans: pd.DataFrame | None) -> Floats:
        """(loan, draw), from covariates in their own units. None stands for the one average loan."""
