"""Models that forecast a loan's end from its own record so far."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers
from engine.data.covariates import NumberCovariate
from engine.data.panel import Cause, Panel
from engine.data.past import PAST, Past
from engine.data.starts import Starts
from engine.models.base import Model, ParameterDraws
from engine.models.ending import EndingModel

Approximation = Literal["laplace", "empirical_bayes"]
"""How a forecast allows for not knowing a loan's random effects."""
PeriodHazards = Callable[[Floats, Floats, pd.DataFrame | None], dict[Cause, Floats]]
"""From each loan's age at a period's start and at its end, to each cause's hazard integrated over it, as
(loan, draw). A loan whose two ages are equal has none. The third argument holds all the loans' covariates in
that period, or is None if they are as in the last call, or at first as at the start."""


class BehaviourModel(EndingModel, frozen=True):
    """Its tables of loans carry a column `PAST`. A loan without one is taken as new, with no record."""

    @abstractmethod
    def outcomes(self) -> list[NumberCovariate]:
        """The columns that record behaviour."""

    def columns(self) -> list[str]:
        return super().columns() + [each.column.name for each in self.outcomes()]

    @abstractmethod
    def observed(self, loans: pd.DataFrame, age: Floats) -> pd.DataFrame:
        """Their outcomes so far, in their own units, indexed by `loan` (a position among them) and `age`."""

    @abstractmethod
    def baselines(self, draws: ParameterDraws) -> tuple[Floats, dict[Cause, Floats]]:
        """The ages that were fitted, and each cause's chance at each, as (age, draw), for the average
        loan."""

    @abstractmethod
    def period_chances(
        self,
        draws: ParameterDraws,
        loans: pd.DataFrame,
        age: Floats,
        periods: int,
        approximation: Approximation,
    ) -> dict[Cause, Floats]:
        """(loan, period): each cause's chance in a period for a loan that begins it, at the posterior
        mean."""

    def trajectories(
        self, draws: ParameterDraws, loans: pd.DataFrame, age: Floats, ages: Floats
    ) -> dict[str, Floats]:
        """If it models them: the line under each outcome at `ages` (loan, any), as (loan, any, draw)."""
        return {}

    def correlations(self, draws: ParameterDraws) -> dict[tuple[str, str], Floats]:
        """If it has random effects: the draws of each pair's correlation, by their labels."""
        return {}

    @abstractmethod
    def period_hazards(self, draws: ParameterDraws, loans: pd.DataFrame, age: Floats) -> PeriodHazards:
        """For loans that are open at `age`. The same loans and draws always give the same hazards."""

    @abstractmethod
    def cautions(self, loans: pd.DataFrame, age: Floats, last: Floats) -> list[str]:
        """Where a forecast from `age` to `last` goes beyond what the fit saw."""


def with_pasts(
    model: Model, values: pd.DataFrame, panel: Panel, loans: Integers, age: Floats
) -> pd.DataFrame:
    """`values` has a row for each of these loans of the panel. It gains their pasts, if those are read."""
    if not isinstance(model, BehaviourModel):
        return values
    pasts = np.empty(len(loans), dtype=object)
    pasts[:] = [Past(panel, loan, known) for loan, known in zip(loans.tolist(), age.tolist(), strict=True)]
    return values.assign(**{PAST: pasts})


def starting_values(model: Model, panel: Panel, starts: Starts) -> pd.DataFrame:
    """All that the model reads of these loans, as it was known at their starts."""
    values = starts.values(panel, [covariate.column.name for covariate in model.covariates()])
    return with_pasts(model, values, panel, starts.loan, starts.age)
