"""What a validation gives, whatever the model forecasts."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import pandas as pd
from pydantic import BaseModel

from engine.models.base import Model
from engine.models.curtailing import CurtailmentModel
from engine.validation.findings import Finding
from engine.validation.follow_up import FollowUp
from engine.validation.spec import ValidationSpec

Subject = Literal["endings", "curtailments"]


def subject_of(kind: type[Model]) -> Subject:
    """What a model's forecasts are measured on. Only runs with the same subject can be compared."""
    return "curtailments" if issubclass(kind, CurtailmentModel) else "endings"


class ValidationInfo(BaseModel, frozen=True):
    spec: ValidationSpec
    subject: Subject = "endings"
    title: str
    """Of what made the forecasts."""
    measured_on: str
    in_sample: bool
    loans_fingerprint: str
    """The same for any two validations on the same loans, starts and outcomes."""
    unit: str
    periods_per_year: int
    causes: list[str]
    horizons: list[int]
    follows_covariates: bool = False
    """Whether actual against predicted uses each period's own covariates."""
    checked_loans: int = 0
    """How many the posterior predictive and proportional-hazards checks used."""
    warnings: list[str] = []
    findings: list[Finding] = []


@dataclass(frozen=True, repr=False)
class Validation:
    """`metrics`, `findings`, `measured_on` and `warnings` are its public face."""

    info: ValidationInfo
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"<Validation: {self.info.title}, on {self.measured_on}>"

    @property
    def metrics(self) -> pd.DataFrame:
        """A row a `cause`, `horizon` and `metric`: `value`, `se`, `lower` and `upper`, or why it is
        `not_estimable`."""
        return self.tables["metrics"]

    @property
    def findings(self) -> list[Finding]:
        return self.info.findings

    @property
    def measured_on(self) -> str:
        return self.info.measured_on

    @property
    def warnings(self) -> list[str]:
        return self.info.warnings

    def follow_up(self) -> FollowUp:
        return follow_up_of(self.tables["loans"])


def follow_up_of(loans: pd.DataFrame) -> FollowUp:
    return FollowUp(
        loans["time"].to_numpy(), loans["outcome"].to_numpy(dtype=str), loans["weight"].to_numpy()
    )


def fingerprint(loans: pd.DataFrame) -> str:
    rows = pd.util.hash_pandas_object(loans, index=False)
    return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()
