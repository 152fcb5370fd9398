"""Terms made from a design's other terms: the bends of a curve, and the products of an interaction."""

from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel

from engine.arrays import Floats
from engine.data.covariates import Covariate, Term
from engine.data.splines import natural_spline
from engine.words import amount, listing


class Curve(BaseModel, frozen=True):
    """With its covariate's own term, the bends span the natural cubic splines on these knots.

    Over the training part they have mean 0 and variance 1, and are uncorrelated with that term and each
    other.
    """

    column: str
    knots: list[float]
    """In the column's own units."""
    bends: list[list[float]]
    """(knot, bend): each one's values at the knots."""

    def terms(self, label: str) -> list[Term]:
        return [
            Term(f"bend{bend}({self.column})", f"{label}: bend {bend}", "")
            for bend in range(1, len(self.knots) - 1)
        ]

    def encode(self, values: Floats) -> Floats:
        return natural_spline(values, self.knots, np.array(self.bends))


class Interaction(BaseModel, frozen=True):
    columns: tuple[str, str]
    products: list[tuple[str, str]]
    """The pairs of terms that are multiplied, by name."""

    def terms(self, factors: Mapping[str, Term]) -> list[Term]:
        """A product's hazard ratio multiplies that of one factor for each step of the other."""
        return [
            Term(
                f"{one.name}:{other.name}",
                f"{one.label} × {other.label}",
                f"{one.effect} × {other.effect}" if one.effect and other.effect else "",
                one.step * other.step,
                one.spread * other.spread,
            )
            for one, other in ((factors[first], factors[second]) for first, second in self.products)
        ]


def own_terms(covariate: Covariate) -> list[Term]:
    """Without the indicator of a missing number."""
    return covariate.terms()[: 1 if covariate.kind == "number" else None]


def qualified(term: Term, partners: list[Covariate], curved: list[str]) -> Term:
    """The term of a covariate that interacts: its ratio holds only where its partners' terms are zero."""
    held, averaged = [], []
    for partner in partners:
        label = partner.column.label
        if partner.kind == "category":
            held.append(f"{label} is {partner.reference}")
        elif partner.column.name in curved:
            if partner.centre == 0:  # its terms are zero together at no value, nor on average
                return term._replace(effect="")
            averaged.append(label)
        elif partner.column.log_of:
            held.append(f"{partner.column.log_of} is {amount(float(np.exp(partner.centre)))}")
        else:
            held.append(f"{label} is {amount(partner.centre)}")
    clauses = [
        f"{lead} {listing(items)}" for lead, items in (("where", held), ("averaged over", averaged)) if items
    ]
    return term._replace(effect=", ".join([term.effect, *clauses])) if term.effect else term
