"""Models whose log risk is a design times coefficients, so that curves and interactions can be read off."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from engine.arrays import INTERVAL, Band, Floats, Mask, Z
from engine.data import pieces
from engine.data.covariates import Covariate
from engine.data.design import Design, default_covariates, learn_designs
from engine.data.panel import Cause, Panel
from engine.data.shaping import add_shapes
from engine.inference.posterior import Posterior
from engine.models.base import Model, Tables
from engine.models.spec import Spec
from engine.words import amount, listing

REGRESSION_KEYS = frozenset({"covariates", "events", "standardize", "splines", "interactions"})
_DRAWS = 4000


class Regression(Model, frozen=True):
    """Its coefficients are named "part.theta[term]".

    Where they are estimates, and it has curves or interactions, the table "covariance" has a row for each
    `parameter` and `other`.
    """

    @abstractmethod
    def designs_by_part(self) -> Mapping[Cause, Design]: ...

    def covariates(self) -> list[Covariate]:
        read = (each for design in self.designs_by_part().values() for each in design.covariates)
        return list({each.column.name: each for each in read}.values())

    def log_ratios(self, posterior: Posterior, tables: Tables, part: Cause, changes: Floats) -> Band:
        """For changes in the terms, (change, term): the median or the estimate, with its 95% interval."""
        names = [coefficient_name(part, term.name) for term in self.designs_by_part()[part].terms()]
        if posterior.draws:
            draws = posterior.pooled(_DRAWS)
            values = changes @ np.array([draws[name] for name in names])
            return Band(*np.quantile(values, [0.5, *INTERVAL], axis=1))
        theta = tables["estimates"].set_index("parameter")["mean"].reindex(names, fill_value=0.0).to_numpy()
        pairs = tables["covariance"].set_index(["parameter", "other"])["covariance"]
        covariance = pairs.reindex(pd.MultiIndex.from_product([names, names]), fill_value=0.0).to_numpy()
        variance = ((changes @ covariance.reshape(len(names), -1)) * changes).sum(axis=1)
        middle, reach = changes @ theta, Z * np.sqrt(np.maximum(variance, 0))
        return Band(middle, middle - reach, middle + reach)

    def specifics(self) -> list[str]:
        """Where this run goes beyond its model's plain form, a sentence each."""
        found: dict[str, list[str]] = {}
        for part, design in self.designs_by_part().items():
            labels = {each.column.name: each.column.label for each in design.covariates}
            clauses = [
                f"{labels[each.column]} enters as a natural cubic spline with knots at "
                f"{listing(map(amount, each.knots))}"
                for each in design.curves
            ]
            clauses += [
                " interacts with ".join(map(labels.__getitem__, each.columns)) for each in design.interactions
            ]
            for clause in clauses:
                found.setdefault(clause, []).append(self.parts()[part].lower())
        return [f"For {listing(parts)}, {clause}." for clause, parts in found.items()]


def coefficient_name(part: str, term: str) -> str:
    return f"{part}.theta[{term}]"


def cause_designs(
    panel: Panel, spec: Spec, causes: Sequence[Cause], training: Mask
) -> tuple[dict[Cause, Design], list[str]]:
    """Each cause's design as the spec has it, and the warnings."""
    named = {cause: spec.covariates_for(cause) for cause in causes}
    if panel.info.rows <= pieces.MOST_ROWS_TO_LEARN_FROM:
        return _learn(panel, spec, named, training)
    names = [
        name for each in named.values() for name in (default_covariates(panel) if each is None else each)
    ]
    sample = pieces.sample_of(panel, list(dict.fromkeys(names)), training)
    designs, warnings = _learn(sample, spec, named, np.ones(sample.info.loans, dtype=bool))
    widened = pieces.with_full_ranges(list(designs.values()), panel, training)
    return dict(zip(designs, widened, strict=True)), warnings


def _learn(
    panel: Panel, spec: Spec, named: Mapping[Cause, list[str] | None], training: Mask
) -> tuple[dict[Cause, Design], list[str]]:
    straight, warnings = learn_designs(panel, named, training, standardize=spec.standardize)
    designs, more = add_shapes(panel, straight, training, spec.spline_knots, spec.interactions or [])
    return designs, warnings + more
