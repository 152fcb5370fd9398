"""Choosing a loan to forecast, and how far."""

import math
import tomllib

import numpy as np
import pandas as pd

from engine.data.panel import Panel
from engine.errors import RunoffError
from engine.forecast.loan import Loan
from engine.forecast.periods import LONGEST_HORIZON
from engine.models.run import Run
from engine.words import amount, count

_MOST_OFFERED = 2000
_ENDINGS = {"default": "Defaulted", "prepay": "Prepaid", "matured": "Matured", "censored": "Left the data"}


def pick_loan(panel: Panel, loan_id: str, from_origination: bool = False) -> Loan:
    """A loan of the panel at its last observed age, or at age 0 with the values it was first seen with."""
    facts = _find(panel, loan_id)
    known = (panel.earliest if from_origination else panel.latest)(
        [column.name for column in panel.info.columns]
    )
    values = {
        name: None if pd.isna(value) else value for name, value in known.loc[facts.name].to_dict().items()
    }
    term = None if math.isnan(facts["term"]) else float(facts["term"])
    return Loan(values, 0 if from_origination else float(facts["exit"]), term, term_column(panel))


def describe_loan(panel: Panel, loan_id: str) -> tuple[bool, str]:
    """Whether the loan is open, and what became of it in a sentence."""
    facts, unit = _find(panel, loan_id), panel.info.unit
    state = "Open" if facts["open"] else _ENDINGS[facts["outcome"]]
    term = "; term unknown" if math.isnan(facts["term"]) else f" of {amount(facts['term'])}"
    return bool(facts["open"]), f"{state} at {count(round(facts['exit'], 2), unit)}{term}."


def loans_to_offer(panel: Panel) -> list[str]:
    """As many ids as a list can comfortably hold, open loans first."""
    return (
        panel.loans["loan_id"]
        .iloc[np.argsort(~panel.loans["open"].to_numpy(), kind="stable")[:_MOST_OFFERED]]
        .tolist()
    )


def typical_loan(run: Run) -> Loan:
    """A new loan with the training loans' median or commonest value of each covariate."""
    return Loan({covariate.column.name: covariate.typical for covariate in run.model.covariates()})


def term_column(panel: Panel) -> str | None:
    """The user's column, if one was kept, from which the loans' terms were read."""
    name = tomllib.loads(panel.info.mapping).get("term")
    return next(
        (each.name for each in panel.info.columns if each.name == name and each.kind == "number"), None
    )


def usual_term(panel: Panel) -> int | None:
    terms = panel.loans["term"]
    terms = terms[terms.between(1, LONGEST_HORIZON)]
    return round(terms.mode()[0]) if len(terms) else None


def horizons_for(loans: list[Loan], periods_per_year: int) -> dict[str, int | None]:
    """Horizons worth offering, by name. None is until maturity, which needs a term."""
    horizons: dict[str, int | None] = {
        count(years, "year"): years * periods_per_year for years in (1, 3, 5, 10)
    }
    return horizons if any(loan.term is None for loan in loans) else horizons | {"Lifetime": None}


def _find(panel: Panel, loan_id: str) -> pd.Series:
    found = np.flatnonzero(panel.loans["loan_id"] == str(loan_id).strip())
    if not len(found):
        raise RunoffError(f"The data set has no loan {str(loan_id)!r}.")
    return panel.loans.iloc[found[0]]
