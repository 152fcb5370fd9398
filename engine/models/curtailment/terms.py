"""The terms of a regression for SMM: an intercept, the covariates, their squares, and loan age."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pydantic import BaseModel

from engine.arrays import Floats, Mask
from engine.data.covariates import Covariate, Term
from engine.data.design import MOST_TERMS, Design, learn_designs
from engine.data.panel import Panel
from engine.errors import RunoffError, suggest
from engine.models.curtailing import Periods
from engine.models.spec import Spec

INTERCEPT = "Intercept"
_COLLINEAR = 1e-4  # the share of a term's variance that the others leave unexplained
_MOST_EXAMINED = 20_000
_CHUNK_ROWS = 100_000


class Terms(BaseModel, frozen=True):
    design: Design
    squared: list[str] = []
    """Covariates whose term also enters squared."""
    age_powers: list[int] = []
    age_centre: float = 0.0
    age_scale: float = 1.0

    def terms(self) -> list[Term]:
        linear = {term.name: term for term in self.design.terms()}
        age = "loan age" if "age" in linear else "age"
        linear_age = Term(age, "Loan age", "Loan age")
        return [
            Term(INTERCEPT, INTERCEPT, INTERCEPT),
            *linear.values(),
            *(_square(linear[name]) for name in self.squared),
            *(linear_age if power == 1 else _square(linear_age) for power in self.age_powers),
        ]

    def encode(self, values: pd.DataFrame, age: Floats) -> Floats:
        """(row, term)."""
        names = [term.name for term in self.design.terms()] if self.squared else []
        squared = [names.index(name) for name in self.squared]
        matrix = np.empty((len(values), 1 + len(self.design.means) + len(squared) + len(self.age_powers)))
        for first in range(0, len(values), _CHUNK_ROWS):
            rows = slice(first, first + _CHUNK_ROWS)
            x = self.design.encode(values.iloc[rows])
            ages = ((age[rows] - self.age_centre) / self.age_scale)[:, None] ** np.array(self.age_powers)
            matrix[rows] = np.hstack([np.ones((len(x), 1)), x, x[:, squared] ** 2, ages])
        return matrix


def covariates_of(terms: Mapping[str, Terms]) -> list[Covariate]:
    by_name = {each.column.name: each for part in terms.values() for each in part.design.covariates}
    return list(by_name.values())


def learn_terms(
    panel: Panel, spec: Spec, named: Mapping[str, list[str] | None], periods: Periods
) -> tuple[dict[str, Terms], list[str]]:
    """Each part's terms, and the warnings. Scales are learnt on the loans that have an SMM."""
    for name in {name for names in named.values() for name in names or []}:
        if (column := panel.info.column(name)).role == "smm" and not column.lagged:
            raise RunoffError(
                f"{name!r} is what the model explains, so it cannot be a covariate. Leave it out."
            )
    training: Mask = np.bincount(periods.loan, minlength=panel.info.loans) > 0
    designs, warnings = learn_designs(panel, named, training, standardize=spec.standardize, intercept=True)
    continuous = {
        each.column.name: None
        for design in designs.values()
        for each in design.covariates
        if each.kind == "number" and not each.indicator
    }
    if stray := next((name for name in spec.squared or [] if name not in continuous), None):
        raise RunoffError(
            f"Only a continuous covariate can be squared, and {stray!r} is not one of this model's. "
            f"{suggest(stray, continuous)} The key `age_terms` squares loan age."
        )
    sample = periods.among(np.random.default_rng(0).permutation(len(periods))[:_MOST_EXAMINED])
    found = {}
    for part, design in designs.items():
        wanted = Terms(
            design=design,
            squared=[name for name in spec.squared or [] if name in design.names],
            age_powers=[1, 2],
            age_centre=float(periods.age.mean()),
            age_scale=float(periods.age.std()) or 1.0,
        )
        found[part], doubts = _independent(wanted, panel, sample, spec.age_terms_for(part))
        warnings += doubts
        names = [term.name for term in found[part].terms()]
        if clash := next((name for name in names if names.count(name) > 1), None):
            raise RunoffError(f"Two terms are both called {clash!r}. Rename the column.")
        if len(names) > MOST_TERMS:
            raise RunoffError(
                f"These make {len(names)} terms, and at most {MOST_TERMS} are allowed. Name fewer."
            )
    return found, list(dict.fromkeys(warnings))


def _independent(wanted: Terms, panel: Panel, sample: Periods, age_terms: int) -> tuple[Terms, list[str]]:
    """Without the squares and powers of age that repeat other terms, and with no more than were asked for."""
    x, terms = wanted.encode(panel.at_rows(sample.row, wanted.design.names), sample.age), wanted.terms()
    kept, warnings = list(range(1 + len(wanted.design.means))), []

    def adds_something(position: int) -> bool:
        others, own = x[:, kept], x[:, position]
        left = own - others @ np.linalg.lstsq(others.T @ others, others.T @ own, rcond=1e-13)[0]
        return bool(own.var() > 0 and left.var() > _COLLINEAR * own.var())

    first_square, first_age = len(kept), len(kept) + len(wanted.squared)
    for position in range(first_square, first_age + age_terms):
        if adds_something(position):
            kept.append(position)
        else:
            warnings.append(
                f"The term {terms[position].label!r} was left out: the other terms already hold it."
            )
    if not age_terms and adds_something(first_age):
        warnings.append(
            "Loan age is not among the terms, so it does not shape the curve. `age_terms = 2` adds it."
        )
    chosen = {
        "squared": [name for at, name in enumerate(wanted.squared, first_square) if at in kept],
        "age_powers": [power for at, power in enumerate(wanted.age_powers, first_age) if at in kept],
    }
    return wanted.model_copy(update=chosen), warnings


def _square(term: Term) -> Term:
    label = f"{term.label}, squared"
    return Term(f"{term.name}^2", label, label, spread=term.spread**2)
