"""Models of how and when loans end."""

from abc import abstractmethod
from typing import ClassVar

import pandas as pd

from engine.arrays import Floats, Mask
from engine.data.panel import CAUSES, OUTCOME_NOUNS, Cause, Panel
from engine.errors import RunoffError, suggest
from engine.models.base import Footprint, Model, ParameterDraws, Tables
from engine.models.doubts import LEAN_ON_PRIORS
from engine.models.spec import Spec
from engine.words import count

MOST_LOG_RISK = 300.0
"""Keeps products finite under the widest priors."""
_EVENTS_A_PARAMETER = 5


class EndingModel(Model, frozen=True):
    """A model of how and when loans end. A `HazardModel`, a `DirectModel` or a `BehaviourModel`."""

    challengers: ClassVar[tuple[str, ...]] = (
        "aalen_johansen",
        "cox",
        "fine_gray",
        "survival_forest",
        "deephit",
    )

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

    @abstractmethod
    def cumulative_baseline(self, draws: ParameterDraws, cause: Cause, ages: Floats) -> Floats:
        """(age, draw)."""

    @abstractmethod
    def relative_risk(self, draws: ParameterDraws, cause: Cause, loans: pd.DataFrame | None) -> Floats:
        """(loan, draw), from covariates in their own units. None stands for the one average loan."""


class DirectModel(EndingModel, frozen=True):
    """It gives cumulative incidence itself, with maturity as a third outcome that it learnt from the data."""

    footprint: ClassVar[Footprint] = Footprint("loan", 1500, 40)

    @abstractmethod
    def incidence(
        self, tables: Tables, loans: pd.DataFrame, age: Floats, term: Floats, periods: int
    ) -> dict[str, Floats]:
        """The chances of "prepay", "default" and "matured" within 1 to `periods`, each (loan, period).

        Each loan is open at `age`, with the covariates in `loans` (in their own units) and a `term` that may
        be NaN. The chances never fall, sum to at most one, and stay flat past the longest follow-up seen.
        """


def few_events(cause: Cause, events: int, parameters: int) -> list[str]:
    """A warning, if a Bayesian fit has too few."""
    if events >= _EVENTS_A_PARAMETER * parameters:
        return []
    return [
        f"The fit has only {count(events, OUTCOME_NOUNS[cause])} for {parameters} parameters, "
        f"so the {OUTCOME_NOUNS[cause]} estimates {LEAN_ON_PRIORS}."
    ]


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
