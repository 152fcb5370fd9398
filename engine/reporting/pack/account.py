"""What a pack needs said of a model that depends on what the model forecasts."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import pandas as pd

from engine.reporting.chart import Chart
from engine.reporting.pack.content import Block, Point, Tile
from engine.reporting.pack.evidence import Evidence
from engine.validation.comparison import compare
from engine.validation.prior_sensitivity import PriorSensitivity, prior_sensitivity
from engine.validation.results import Validation
from engine.validation.scoring import METRICS
from engine.words import listing

NO_CLEAR_EFFECT = "The data cannot tell any effect from none."


def driver_points(drivers: Mapping[str, list[str]]) -> list[Point]:
    return [
        Point(lead, "\n".join(f"{line}." for line in lines) or NO_CLEAR_EFFECT)
        for lead, lines in drivers.items()
    ]


class Contest(NamedTuple):
    """How a run's rivals did at one task, by their paired differences from it."""

    lead: str
    task: str
    better: list[str]
    close: list[str]
    worse: list[str]
    unjudged: list[str]

    @classmethod
    def of(cls, lead: str, task: str, rivals: pd.DataFrame) -> Self:
        """From the rivals' rows of `compare` for one metric."""
        gain = rivals["difference"] * METRICS[rivals["metric"].iloc[0]].better
        ends = rivals["difference_lower"] * rivals["difference_upper"]
        groups = ((ends > 0) & (gain > 0), ends <= 0, (ends > 0) & (gain < 0), ends.isna())
        return cls(lead, task, *(rivals.loc[group, "run"].tolist() for group in groups))

    def in_brief(self) -> str:
        judged = len(self.better + self.close + self.worse)
        if not judged:
            return f"These loans cannot tell which model is best at {self.task}."
        if self.better:
            return f"At {self.task}, it is clearly beaten by {listing(self.better)}."
        rivals = {1: "the other model", 2: "both other models"}.get(judged, f"all {judged} other models")
        if self.unjudged:
            rivals = (
                f"{'the one model' if judged == 1 else f'the {judged} models'} that can be set against it"
            )
        if not self.close:
            return f"At {self.task}, it clearly beats {rivals}."
        if not self.worse:
            return f"At {self.task}, it is level with {rivals}, within chance."
        return (
            f"At {self.task}, it clearly beats {len(self.worse)} of {judged} other models, and loses to none."
        )

    def in_full(self) -> Point:
        if not self.better + self.close + self.worse:
            return Point(self.lead, self.in_brief())
        groups = {
            "Clearly better than this run": self.better,
            "Too close to tell": self.close,
            "Clearly worse": self.worse,
            "Not measurable": self.unjudged,
        }
        lines = [f"{label}: {listing(names)}." for label, names in groups.items() if names]
        return Point(self.lead, "\n".join([f"At {self.task}:", *lines]))


class Account(ABC):
    """Those about a validation or about rivals are asked only where the evidence has them.

    `full` is for the model document, which shows all that there is.
    """

    checks: ClassVar[tuple[str, ...]]
    """The findings that a validation of such a model can have."""
    ranked_by: ClassVar[str]
    """What the first of its drivers is, as in "clearest"."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.run, self.unit = evidence, evidence.run, evidence.panel.info.unit

    @property
    def validation(self) -> Validation:
        assert self.evidence.validation
        return self.evidence.validation

    @cached_property
    def league(self) -> pd.DataFrame:
        return compare(self.evidence.compared)

    @cached_property
    def priors(self) -> PriorSensitivity | None:
        return prior_sensitivity(self.run, self.evidence.panel)

    @abstractmethod
    def subject(self) -> str:
        """What is forecast, as in "Prepayment and default"."""

    @abstractmethod
    def form(self) -> str:
        """How the forecast is built from the parameters."""

    @abstractmethod
    def observed(self) -> list[Block]:
        """What the data show of that, before any model."""

    @abstractmethod
    def drivers(self) -> list[Point]:
        """The effects that the data establish most firmly, a line each, in order."""

    @abstractmethod
    def effects(self, *, full: bool) -> list[Chart]: ...

    @abstractmethod
    def scores(self) -> list[Tile]:
        """One or two figures that say how well it predicts."""

    @abstractmethod
    def skill(self) -> str:
        """The same in a sentence for those who know no metric, or nothing if the events are too few."""

    @abstractmethod
    def outcomes(self, *, full: bool) -> list[Block]: ...

    @abstractmethod
    def contests(self) -> list[Contest]: ...

    def standing(self) -> list[str]:
        """Where it stands among its rivals, in brief."""
        return [each.in_brief() for each in self.contests()]

    @abstractmethod
    def comparison(self, *, full: bool) -> list[Block]: ...

    @abstractmethod
    def assumptions(self) -> list[str]: ...
