"""A loan's figures in words, beside those of its variants."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from engine.data.covariates import MISSING_LEVEL, Covariate
from engine.forecast.loan import Loan, LoanForecast
from engine.reporting.amounts import in_sentence, money, signed, with_span, years
from engine.words import amount, percent, points

UNCHANGED = "Unchanged loan"
FIRST_YEAR = "12 months"
ASSOCIATIONS = (
    "These are the model's associations, not the effects of an intervention: a change shows how loans like "
    "that differed in the data, which need not be what making the change would do."
)
Forecasts = Mapping[str, LoanForecast]
"""By name, with the unchanged loan's first."""


class Measure(NamedTuple):
    """One of `LoanForecast.figures`."""

    label: str
    outcome: str
    """Whose colour it takes."""
    form: Callable[[float], str] = percent
    axis: str = ".3~%"

    def change(self, value: float) -> str:
        return points(value) if self.form is percent else signed(self.form)(value)

    @property
    def change_unit(self) -> str:
        return " points" if self.form is percent else " years" if self.form is years else ""


MEASURES = {
    "none": Measure("No curtailment", "open"),
    "partial": Measure("Partial curtailment", "curtailment"),
    "full": Measure("Full payoff", "prepay"),
    "smm": Measure("SMM", "curtailment"),
    "cpr": Measure("CPR", "curtailment"),
    "default": Measure("Default", "default"),
    "prepay": Measure("Prepayment", "prepay"),
    "matured": Measure("Maturity", "matured"),
    "open": Measure("Still open", "open"),
    "life": Measure("Expected life, years", "open", years, ".2~f"),
    "loss": Measure("Expected loss", "default", money, ",.4~r"),
    "loss_share": Measure("Expected loss, of balance", "default"),
}
_CURTAILING = ("none", "partial", "full", "smm", "cpr", "life")


def measures_of(forecast: LoanForecast) -> dict[str, Measure]:
    """Those worth showing, in order."""
    given = forecast.running
    if "smm" in given:
        return {name: MEASURES[name] for name in _CURTAILING} | {
            "life": MEASURES["life"]._replace(label="Average life, years")
        }
    return {
        name: each
        for name, each in MEASURES.items()
        if name in given and (name != "loss_share" or "loss" not in given)
    }


def outlook_in_brief(forecast: LoanForecast, year: int, *, lifetime: bool) -> dict[str, str]:
    """By horizon, the figures that are asked for first, in a line each."""
    measures = measures_of(forecast)
    found = {FIRST_YEAR: forecast.figures(year)} | ({"Lifetime": forecast.figures()} if lifetime else {})
    lines = {}
    for horizon, figures in found.items():
        names = ["default", "prepay", *["matured"] * bool(figures.loc["matured", "mean"])]
        if "smm" in measures:
            names = ["smm", "cpr"] if horizon == FIRST_YEAR else ["life"]
        lines[horizon] = ", ".join(
            f"{in_sentence(measures[name].label.partition(',')[0])} "
            f"{measures[name].form(figures.loc[name, 'mean'])}{' years' * (name == 'life')}"
            for name in names
            if name in measures
        )
    return lines


def variant_numbers(forecasts: Forecasts, horizons: Mapping[str, int | None]) -> pd.DataFrame:
    """A row a `loan`, `horizon` and `figure`: its level and its `change`, each with an interval."""
    base, tables = next(iter(forecasts.values())), []
    for horizon, periods in horizons.items():
        for name, forecast in forecasts.items():
            change = forecast.change_from(base, periods).set_axis(
                ["change", "change_lower", "change_upper"], axis=1
            )
            table = forecast.figures(periods).join(change).rename_axis("figure").reset_index()
            tables.append(table.assign(loan=name, horizon=horizon))
    table = pd.concat(tables, ignore_index=True)
    return table[["loan", "horizon", *table.columns[:-2]]]


def variant_table(forecasts: Forecasts, numbers: pd.DataFrame, *, changes: bool = False) -> pd.DataFrame:
    """From `variant_numbers`: a column a loan, with its levels or its changes from the unchanged one."""
    found = numbers.set_index(["horizon", "figure", "loan"]).sort_index()
    horizons, rows = list(numbers["horizon"].unique()), {}
    for horizon in horizons:
        for figure, measure in measures_of(next(iter(forecasts.values()))).items():
            if figure == "open" or (figure == "life" and horizon != horizons[-1]):
                continue
            cells = found.loc[horizon, figure]
            label = measure.label + " (points)" * (changes and measure.form is percent)
            form, column = (measure.change, "change") if changes else (measure.form, "")
            rows[f"{horizon} · {label}"] = {
                name: with_span(cells.loc[name], form, column) if name in cells.index else ""
                for name in list(forecasts)[changes:]
            }
    return pd.DataFrame(rows).T.rename_axis("Change from the unchanged loan" if changes else "Figure")


def inputs_table(loans: Mapping[str, Loan], inputs: Sequence[Covariate]) -> pd.DataFrame:
    """The inputs in which the loans differ, with those that followed from others."""
    rows = {
        label_of(each): {
            name: value_text(each, loan.values.get(each.column.name)) for name, loan in loans.items()
        }
        for each in inputs
    }
    table = pd.DataFrame(rows, index=list(loans)).T
    return table[table.nunique(axis=1) > 1].rename_axis("What differs")


def curve_table(forecast: LoanForecast, periods: int | None = None) -> pd.DataFrame:
    """The prepayment curve for transfer pricing: a row an age, and a column for each figure and end."""
    columns = {"period": range(1, len(forecast.ages[:periods]) + 1), "age": forecast.ages[:periods]}
    for name in ("smm", "cpr", "none", "partial", "full", "size"):
        curve = forecast.curve("curtailment", name, periods)
        columns |= {name: curve["mean"], f"{name}_lower": curve["lower"], f"{name}_upper": curve["upper"]}
    left = (1 - forecast.draws["curtailment", "smm"][:periods]).cumprod(axis=0).mean(axis=1)
    return pd.DataFrame(columns).assign(share_of_schedule_left=left)


def label_of(covariate: Covariate) -> str:
    return covariate.column.log_of or covariate.column.label


def in_own_units(covariate: Covariate, value: Any) -> Any:
    """A logarithm is spoken of as the amount itself."""
    return math.exp(value) if covariate.column.log_of and value is not None else value


def value_text(covariate: Covariate, value: Any) -> str:
    if pd.isna(value):
        return MISSING_LEVEL
    if covariate.kind == "category":
        return str(value)
    return (
        ("No", "Yes")[int(value)]
        if covariate.indicator and value in (0, 1)
        else amount(round(in_own_units(covariate, value), 10))
    )
