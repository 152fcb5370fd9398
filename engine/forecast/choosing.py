"""Choosing a loan to forecast, what can be changed about it, and how far to look."""

import math
import tomllib
from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.data.covariates import MISSING_LEVEL, Covariate, UnusableColumn, learn_covariate
from engine.data.panel import Panel
from engine.data.past import Past
from engine.errors import RunoffError
from engine.forecast.book import predict_book
from engine.forecast.holdings import book_of, names_read
from engine.forecast.links import derive, roles, sources_of
from engine.forecast.loan import Loan
from engine.forecast.norms import book_norms, column_norms, spread_of
from engine.forecast.rates import hazards_of
from engine.forecast.scenario import BASE, LONGEST_HORIZON
from engine.forecast.schedule import ProjectionSpec, contract_columns
from engine.models.run import Run
from engine.words import amount, count

MOST_OFFERED = 200
_RANKING_DRAWS = 20
_ENDINGS = {"default": "Defaulted", "prepay": "Prepaid", "matured": "Matured", "censored": "Left the data"}


class Condition(NamedTuple):
    """On a column's last known value: a range of numbers, of which either end may be open, or some levels."""

    column: str
    low: float | None = None
    high: float | None = None
    levels: tuple[str, ...] = ()


def pick_loan(panel: Panel, loan_id: str, *, from_origination: bool = False) -> Loan:
    """A loan of the panel at its last observed age, or at age 0 with the values it was first seen with."""
    facts = _find(panel, loan_id)
    position = int(facts.name)
    first_row = int(np.searchsorted(panel.rows["loan"].to_numpy(), position)) if from_origination else 0
    values = {}
    for column in panel.info.columns:
        if from_origination and column.moving and facts["exit"] > facts["entry"]:
            value = panel.values(column.name).iloc[first_row]
        else:
            value = panel.latest([column.name]).iloc[position, 0]
        values[column.name] = None if pd.isna(value) else value if isinstance(value, str) else float(value)
    term = None if math.isnan(facts["term"]) else float(facts["term"])
    age = 0 if from_origination else float(facts["exit"])
    past = Past(panel, position, age)
    return Loan(values, age, term, term_column=term_column(panel), past=past, columns=panel.info.columns)


def describe_loan(panel: Panel, loan_id: str) -> tuple[bool, str]:
    """Whether the loan is open, and what became of it in a sentence."""
    facts, unit = _find(panel, loan_id), panel.info.unit
    state = "Open" if facts["open"] else _ENDINGS[facts["outcome"]]
    term = "; term unknown" if math.isnan(facts["term"]) else f" of {amount(facts['term'])}"
    return bool(facts["open"]), f"{state} at {count(round(facts['exit'], 2), unit)}{term}."


def find_loans(
    panel: Panel, text: str = "", conditions: tuple[Condition, ...] = (), only_open: bool = False
) -> tuple[list[str], int]:
    """The first of the ids that hold `text` and meet the conditions, and how many do.

    An exact match comes first, and then the open loans.
    """
    loans, text = panel.loans, text.strip()
    is_open = loans["open"].to_numpy()
    chosen = is_open.copy() if only_open else np.ones(len(loans), dtype=bool)
    for column, low, high, levels in conditions:
        values = panel.latest([column])[column]
        if levels:
            chosen &= (values.isin(levels) | (values.isna() & (MISSING_LEVEL in levels))).to_numpy()
        elif (low, high) != (None, None):
            chosen &= values.between(
                -np.inf if low is None else low, np.inf if high is None else high
            ).to_numpy()
    ids = loans["loan_id"][chosen]
    if text:
        ids = ids[ids.astype("string[pyarrow]").str.contains(text, case=False, regex=False).to_numpy(bool)]
    order = np.lexsort((~is_open[ids.index], (ids != text).to_numpy()))
    return ids.iloc[order[:MOST_OFFERED]].tolist(), len(ids)


def levels_of(panel: Panel, column: str) -> list[str]:
    values = panel.latest([column])[column]
    return sorted(values.cat.categories) + [MISSING_LEVEL] * bool(values.isna().any())


def riskiest_loans(run: Run, panel: Panel) -> pd.Series:
    """The open loans most likely to default within a year, or else to prepay, with that chance by id."""
    cause = "default" if "default" in hazards_of([run]) else "prepay"
    table = predict_book(run, book_of([run], panel), panel.info.periods_per_year, BASE, _RANKING_DRAWS)
    return table.set_index("loan_id")[cause].nlargest(MOST_OFFERED)


def inputs_for(run: Run, panel: Panel) -> list[Covariate]:
    """What a what-if can change, each with its range: the covariates, after whatever they follow.

    A logarithm gives way to its amount. The term, the rate and the balance come last if the model has no use
    for them, since they still move the expected life and loss.
    """
    columns = {column.name: column for column in panel.info.columns}
    fitted = {each.column.name: each for each in run.model.covariates()}
    contract = contract_columns(panel.info.columns, ProjectionSpec())
    names: list[str] = []
    for name, covariate in fitted.items():
        sources = [each for each in sources_of(panel.info.columns, [name]) if each in columns]
        names += [each for each in sources if columns[each].kind == "number"]
        names += [name] * (not (covariate.column.log_of and sources))
    names += filter(
        None,
        [
            term_column(panel),
            *(contract.get(each) or contract.get(f"original_{each}") for each in ("rate", "balance")),
        ],
    )
    found = []
    for name in dict.fromkeys(names):
        if name in fitted:
            found.append(fitted[name])
            continue
        values = spread_of(panel, name)
        try:
            found.append(learn_covariate(columns[name], values, max(len(values), 1), standardize=False))
        except UnusableColumn:  # the same for every loan, so there is no range to offer
            continue
    return found


def typical_loan(run: Run) -> Loan:
    """A new loan with the training loans' median or commonest value of each covariate."""
    covariates = run.model.covariates()
    return Loan(
        {each.column.name: None if each.typical == MISSING_LEVEL else each.typical for each in covariates}
    )


def new_loan(run: Run, panel: Panel) -> Loan:
    """A typical new application in the latest economy. Its derived covariates agree with their sources."""
    info = panel.info
    others = [*contract_columns(info.columns, ProjectionSpec()).values(), *filter(None, [term_column(panel)])]
    numbers = [name for name in names_read([run], info, others) if info.column(name).kind == "number"]
    known = {name: column_norms(panel, name) for name in numbers}
    values = {**{name: norms.median for name, norms in known.items()}, **typical_loan(run).values}
    for name, norms in known.items():
        if info.column(name).moving and not info.column(name).behavioural and norms.current is not None:
            values[name] = norms.current
    named = roles(info.columns)
    if (rate := named.get("original_rate", "")) in known and named.get("rate_incentive") in known:
        recent = known[rate].recent  # a rate of today's market
        values[rate] = values[rate] if recent is None else recent
    term = book_norms(panel).commonest_term
    if (column := term_column(panel)) and term:
        values[column] = float(term)
    starting = {
        named.get(role) for role in ("rate", "balance", "current_ltv", "rate_incentive", "share_repaid")
    }
    given = {
        name: value for name, value in values.items() if name not in starting and not info.column(name).log_of
    }
    derived = derive(info.columns, given, new=True)
    values |= {
        name: round(float(each), 10)
        for name, each in derived.items()
        if name in values and not np.isnan(each)
    }
    return Loan(values, 0, term, term_column=column, columns=info.columns)


def term_column(panel: Panel) -> str | None:
    """The user's column, if one was kept, from which the loans' terms were read."""
    name = tomllib.loads(panel.info.mapping).get("term")
    return next(
        (each.name for each in panel.info.columns if each.name == name and each.kind == "number"), None
    )


def horizons_for(loans: list[Loan], periods_per_year: int) -> dict[str, int | None]:
    """Horizons worth offering, by name. None is until maturity, which needs a term."""
    horizons: dict[str, int | None] = {
        count(years, "year"): years * periods_per_year for years in (1, 3, 5, 10)
    }
    endless = any(loan.term is None or loan.term - loan.age > LONGEST_HORIZON for loan in loans)
    return horizons if endless else horizons | {"Lifetime": None}


def _find(panel: Panel, loan_id: str) -> pd.Series:
    found = np.flatnonzero(panel.loans["loan_id"] == str(loan_id).strip())
    if not len(found):
        raise RunoffError(f"The data set has no loan {str(loan_id)!r}.")
    return panel.loans.iloc[found[0]]
