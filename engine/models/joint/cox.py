"""The joint model's benchmarks: the same hazard, with the outcomes as ordinary covariates."""

from typing import Any, ClassVar

from engine.arrays import Mask
from engine.data.panel import Panel
from engine.models.joint.logit import SHARED_KEYS, LogitModel
from engine.models.joint.outcomes import Outcome
from engine.models.spec import Spec


class CoxLast(LogitModel, frozen=True):
    """The paper's Cox. A forecast holds each outcome at its last value."""

    title: ClassVar[str] = "Cox, last value"
    summary: ClassVar[str] = (
        "A benchmark for the joint model, with behaviour as last observed and then held still."
    )
    keys: ClassVar[frozenset[str]] = SHARED_KEYS

    @classmethod
    def arrange(
        cls, outcomes: list[Outcome], panel: Panel, spec: Spec, training: Mask
    ) -> tuple[dict[str, Any], list[str]]:
        return {"outcomes": outcomes, "lag": 1}, []

    def likelihood_of(self) -> str:
        return f"{self._events()} in each loan's period {self.structure.lag} and later"


class CoxLag(CoxLast, frozen=True):
    """The paper's Cox_Lag. It is fitted on the periods that have an outcome so long before them."""

    title: ClassVar[str] = "Cox, lagged"
    summary: ClassVar[str] = "A benchmark for the joint model, with behaviour as it was a year before."
    keys: ClassVar[frozenset[str]] = SHARED_KEYS | {"lag"}

    @classmethod
    def arrange(
        cls, outcomes: list[Outcome], panel: Panel, spec: Spec, training: Mask
    ) -> tuple[dict[str, Any], list[str]]:
        return {"outcomes": outcomes, "lag": spec.lag or panel.info.periods_per_year}, []
