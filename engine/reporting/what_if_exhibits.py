"""A loan beside its variants, as the charts and tables that the page shows and a report takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from engine.data.covariates import Covariate
from engine.data.panel import PanelInfo
from engine.forecast.loan import Loan
from engine.reporting import loan_tables
from engine.reporting.chart import Chart
from engine.reporting.exhibit import Table
from engine.reporting.loan_charts import change_chart, loan_chart, views_of
from engine.reporting.loan_tables import ASSOCIATIONS, FIRST_YEAR, UNCHANGED, Forecasts
from engine.words import percent

_BY_DRAW = "Each difference is taken draw by draw, so it can be surer than either figure."


@dataclass(frozen=True)
class Variants:
    loan_id: str | None
    """None for an application."""
    loans: Mapping[str, Loan]
    forecasts: Forecasts
    inputs: Sequence[Covariate]
    horizons: Mapping[str, int | None]
    """Those on offer, by name."""
    span: str
    """The name of the chosen one."""
    severity: float
    info: PanelInfo

    def curves(self, view: str, chosen: str | None = None) -> Chart:
        chart = loan_chart(view, self.forecasts, self.info.unit, self.horizons[self.span], chosen)
        return about(chart, self.loan_id)

    def side_by_side(self) -> list[Chart | Table]:
        """Over a year, the chosen horizon and the loan's life."""
        year, forecasts, subject = self.info.periods_per_year, self.forecasts, loan_name(self.loan_id)
        horizons: dict[str, int | None] = {FIRST_YEAR: year}
        horizons |= {
            name: periods
            for name, periods in self.horizons.items()
            if (name == self.span or periods is None) and periods != year
        }
        numbers = loan_tables.variant_numbers(forecasts, horizons)
        outlook = _table(
            f"The outlook for {subject}",
            loan_tables.variant_table(forecasts, numbers),
            self._assumptions(banded=bool(numbers["lower"].notna().any())),
            numbers,
        )
        if len(forecasts) == 1:
            return [outlook]
        changes = change_chart(forecasts, numbers, self.span if self.span in horizons else FIRST_YEAR)
        return [
            about(changes, self.loan_id),
            _table(f"The variants of {subject}", loan_tables.inputs_table(self.loans, self.inputs)),
            outlook,
            _table(
                f"What the variants change for {subject}",
                loan_tables.variant_table(forecasts, numbers, changes=True),
                f"{_BY_DRAW} {ASSOCIATIONS}",
                numbers,
            ),
        ]

    def for_report(self) -> list[Chart | Table]:
        return [self.curves(views_of(self.forecasts[UNCHANGED])[0]), *self.side_by_side()]

    def _assumptions(self, *, banded: bool) -> str:
        given = self.forecasts[UNCHANGED].running
        losing = (
            f"A default loses {percent(self.severity)} of the scheduled balance, "
            "discounted at the loan's rate."
        )
        notes = {
            "Brackets hold 95% credible intervals.": banded,
            losing: "loss_share" in given,
            f"Chances are means a {self.info.unit}.": "smm" in given,
        }
        return " ".join(note for note, applies in notes.items() if applies)


def loan_name(loan_id: str | None) -> str:
    return f"loan {loan_id}" if loan_id else "a new loan"


def about(chart: Chart, loan_id: str | None, variant: str = UNCHANGED) -> Chart:
    """Says which loan it is of, since it may be sent to a report."""
    which = loan_name(loan_id) + f" ({variant})" * (variant != UNCHANGED)
    return replace(chart, note=f"For {which}. {chart.note}")


def _table(title: str, text: pd.DataFrame, note: str = "", numbers: pd.DataFrame | None = None) -> Table:
    return replace(Table.of_text(title, text, note=note, numbers=numbers), loan_level=True)
