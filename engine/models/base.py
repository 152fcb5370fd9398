"""What every model is, and what some can do besides. Pages and forecasts ask for these, never for a name."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from engine.arrays import Floats, Integers, Mask
from engine.data.covariates import Covariate
from engine.data.panel import Panel
from engine.inference.convergence import Convergence
from engine.inference.posterior import Posterior
from engine.inference.priors import Prior
from engine.inference.settings import Method, Sampler
from engine.models.spec import Spec
from engine.progress import Progress
from engine.words import listing

ParameterDraws = Mapping[str, Floats]
"""Values by parameter name, with draws along the last axis: from the posterior or from the prior."""
Tables = Mapping[str, pd.DataFrame]
SHARED = "shared"
"""The `Parameter.part` of one that belongs to no single part."""


@dataclass(frozen=True)
class Parameter:
    name: str
    label: str
    part: str
    """The part of the model that it belongs to, such as a cause."""
    family: str
    """The spec key that sets the prior of all parameters of its kind."""
    prior: Prior | None
    """None where it has no prior of its own, as in a hierarchy."""
    effect: str | None = None
    """For a coefficient, what its hazard ratio is of."""
    step: float = 1.0
    """That hazard ratio is exp(step * value)."""
    of_curve: bool = False
    """One of many that say little apart and are drawn together, so tables for people leave it out."""


@dataclass(frozen=True)
class Fitted:
    """What a fit gives. A model that is not sampled has only tables."""

    tables: dict[str, pd.DataFrame]
    """Stored with the run as Parquet. One called "estimates" holds coefficients found by optimisation, a row
    each: `parameter`, `part`, `label` and `step` as in `Parameter`, `mean`, and its standard error `sd`."""
    posterior: Posterior = field(default_factory=lambda: Posterior({}, {}))
    convergence: Convergence = field(default_factory=Convergence)
    warnings: list[str] = field(default_factory=list)


class Footprint(NamedTuple):
    """The bytes that a fit holds at its peak, beyond the panel's columns. See benchmarks/fit_memory.py."""

    by: Literal["loan", "interval", "row"]
    """What they grow with. An interval is a row if any covariate moves, and else a loan."""
    each: int
    a_term: int
    fixed: int = 0
    """Whatever the size of the book, as for a compiler."""


class Model(BaseModel, ABC, frozen=True):
    """A model as set up for one data set, stored with the run as JSON."""

    title: ClassVar[str]
    summary: ClassVar[str]
    """What it is, in a sentence for the Fit page."""
    ratios: ClassVar[str] = "Hazard ratios"
    """What the exponentials of its coefficients are."""
    methods: ClassVar[tuple[Method, ...]] = ("auto", "independence", "nuts")
    """The values of `sampler.method` that it has, if it reads that key."""
    challengers: ClassVar[tuple[str, ...]] = ()
    """The registered models that one click fits beside a run of it."""
    keys: ClassVar[frozenset[str]]
    """The keys of the spec that it reads, besides those of the holdout; "sampler.seed" is one."""
    footprint: ClassVar[Footprint] = Footprint("interval", 50, 8)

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

    def scope(self) -> str:
        """What is fitted, as a phrase to begin a sentence."""
        return listing(self.parts().values()).capitalize()

    def specifics(self) -> list[str]:
        """What `summary` and the priors of its parameters leave unsaid of this run's form, a sentence
        each."""
        return []

    def columns(self) -> list[str]:
        """The panel's columns that the fit rests on: its covariates, and any that it explains."""
        return [covariate.column.name for covariate in self.covariates()]

    def draws(self, posterior: Posterior, tables: Tables, most: int) -> ParameterDraws:
        """What forecasts take. A model with no posterior gives its estimate as the one draw."""
        return posterior.pooled(most)


class FitsInPieces(Model, frozen=True):
    """A model whose fit needs only a few sums over the loans, which may then be on disk or on a cluster."""

    @abstractmethod
    def fit_in_pieces(
        self, panel: Panel, training: Mask, spec: Spec, progress: Progress, *, fits_whole: bool
    ) -> Fitted:
        """As `fit`. With `fits_whole`, it may bring the loans into memory, if a sampler needs that."""


class ClosedFormModel(Model, frozen=True):
    """A model so plain that a loan can be left out of its fit by subtraction."""

    @abstractmethod
    def left_out_log_likelihoods(self, panel: Panel, training: Mask, tables: Tables) -> pd.DataFrame:
        """By each training loan's position: `elpd` with the loan left out, and `fitted` with it in."""

    @abstractmethod
    def likelihood_of(self) -> str:
        """As for a `BayesianModel`."""


class BayesianModel(Model, frozen=True):
    """A model with priors, a posterior and chains to check."""

    family_labels: ClassVar[dict[str, str]]
    """Each `Parameter.family` in words."""

    @abstractmethod
    def parameters(self) -> list[Parameter]: ...

    def hyperparameters(self) -> list[Parameter]:
        """Those of a hierarchical prior. Each has a prior that a spec can set, and none is reported."""
        return []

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
        return {
            each.name: each.prior.quantile(random.permutation(shares))
            for each in self.parameters() + self.hyperparameters()
            if each.prior
        }
