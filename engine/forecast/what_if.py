"""A what-if: one loan and its named variants, in a form that can be saved."""

from dataclasses import replace
from typing import Annotated, ClassVar

from pydantic import Field

from engine.data.panel import Panel
from engine.forecast.choosing import new_loan, pick_loan
from engine.forecast.loan import Loan
from engine.forecast.scenario import Name
from engine.forecast.schedule import SEVERITY
from engine.models.run import Run
from engine.settings_file import Settings, SettingsFile

MOST_VARIANTS = 4
Values = dict[str, float | str | None]


class Variant(Settings):
    name: Name
    changes: Values = Field(default_factory=dict)


class Application(Settings):
    """A loan that is in no data set."""

    values: Values
    age: Annotated[float, Field(ge=0)] = 0
    term: Annotated[float, Field(gt=0)] | None = None


class WhatIf(SettingsFile):
    noun: ClassVar[str] = "what-if"

    name: Name
    run: str
    loan: str | Application
    """The id of a loan in the run's data set, or an application."""
    from_origination: bool = False
    variants: list[Variant] = Field(default_factory=list, max_length=MOST_VARIANTS)
    horizon: int | None = None
    severity: Annotated[float, Field(ge=0, le=1)] = SEVERITY

    def base_loan(self, run: Run, panel: Panel) -> Loan:
        if isinstance(self.loan, str):
            return pick_loan(panel, self.loan, from_origination=self.from_origination)
        typical = new_loan(run, panel)
        return replace(
            typical, values={**typical.values, **self.loan.values}, age=self.loan.age, term=self.loan.term
        )
