"""All that a view of the Loan page is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import pandas as pd
import streamlit as st

from dashboard import access, stored
from engine.data.covariates import Covariate
from engine.forecast.choosing import horizons_for
from engine.forecast.loan import Loan, LoanForecast, predict_loan
from engine.models.run import Run
from engine.reporting.loan_tables import curve_table
from engine.reporting.what_if_exhibits import Variants
from engine.workspace.store import StoredData, StoredRun

Result = TypeVar("Result")


@dataclass(frozen=True)
class Desk:
    data: StoredData
    stored_run: StoredRun
    run: Run
    source: str
    inputs: list[Covariate]
    loan_id: str | None
    """None for an application."""
    loans: dict[str, Loan]
    """By name: the unchanged loan, and then the variants that differ from it."""
    chosen: str
    """The one being edited, or the unchanged loan."""
    span: str
    """The name of the chosen horizon."""
    severity: float

    @property
    def loan(self) -> Loan:
        return self.loans[self.chosen]

    @property
    def horizons(self) -> dict[str, int | None]:
        return horizons_for(list(self.loans.values()), self.data.info.periods_per_year)

    @property
    def horizon(self) -> int | None:
        return self.horizons[self.span]

    @cached_property
    def forecasts(self) -> dict[str, LoanForecast]:
        """To maturity if every loan has a term, and else to the horizon."""
        return {name: self._forecast(loan) for name, loan in self.loans.items()}

    @property
    def variants(self) -> Variants:
        return Variants(
            self.loan_id,
            self.loans,
            self.forecasts,
            self.inputs,
            self.horizons,
            self.span,
            self.severity,
            self.data.info,
        )

    def remembered(self, what: object, compute: Callable[[], Result]) -> Result:
        """For the chosen loan."""
        return stored.from_run(self.stored_run, (self.loan, self.loan.past, self.severity, what), compute)

    def curve(self) -> pd.DataFrame:
        """The chosen loan's speeds at each age that is forecast."""
        return self.remembered(("curve", self._reach), lambda: curve_table(self.forecasts[self.chosen]))

    @property
    def _reach(self) -> int | None:
        return None if None in self.horizons.values() else self.horizon

    def _forecast(self, loan: Loan) -> LoanForecast:
        horizon = self._reach
        key = repr((self.stored_run.id, self.run.info.created, loan, loan.past, horizon, self.severity))
        return _kept(key, lambda: predict_loan(self.run, loan, horizon, severity=self.severity))


# Each holds tens of megabytes of draws, and every move of a slider makes one, so they have a cache apart.
@st.cache_resource(max_entries=32 if access.is_shared() else 8, show_spinner="Forecasting")
def _kept(key: str, _compute: Callable[[], LoanForecast]) -> LoanForecast:
    return _compute()
