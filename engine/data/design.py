"""The design matrix: which columns enter a regression, and their values as numbers."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel

from engine.arrays import Floats, Integers, Mask
from engine.data.covariates import Covariate, NumberCovariate, Term, UnusableColumn, learn_covariate
from engine.data.panel import Panel
from engine.data.shapes import Curve, Interaction, own_terms, qualified
from engine.errors import RunoffError
from engine.words import amount, listing, percent

Part = TypeVar("Part", bound=str)

MOST_TERMS = 400
_COLLINEAR = 1e-4  # the share of a term's variance that the terms before it leave unexplained
_FAR_FROM_ZERO = 3  # standard deviations
_CHUNK_ROWS = 100_000


class Design(BaseModel, frozen=True):
    """Stored with a run, so that any later loan is encoded as the training loans were."""

    covariates: list[Covariate]
    means: list[float]
    """Of each term over the training part: the average loan."""
    curves: list[Curve] = []
    interactions: list[Interaction] = []

    @property
    def names(self) -> list[str]:
        return [covariate.column.name for covariate in self.covariates]

    def covariate(self, name: str) -> Covariate:
        return self.covariates[self.names.index(name)]

    def terms(self) -> list[Term]:
        """The covariates' own, then the curves' bends, then the interactions' products.

        One whose coefficient means nothing alone, as in a curve, has no `effect`.
        """
        curved = [curve.column for curve in self.curves]
        terms = [
            term._replace(effect="") if term.name in curved else term
            for covariate in self.covariates
            for term in covariate.terms()
        ]
        for curve in self.curves:
            terms += curve.terms(self.covariate(curve.column).column.label)
        factors, partners = {term.name: term for term in terms}, dict[str, list[Covariate]]()
        for interaction in self.interactions:
            terms += interaction.terms(factors)
            for name, other in (interaction.columns, interaction.columns[::-1]):
                for term in own_terms(self.covariate(name)):
                    partners.setdefault(term.name, []).append(self.covariate(other))
        return [
            qualified(term, partners[term.name], curved) if term.name in partners else term for term in terms
        ]

    def encode(self, values: pd.DataFrame) -> Floats:
        """(loan, term), from columns in their own units, found by name."""
        if absent := [repr(name) for name in self.names if name not in values]:
            raise RunoffError(f"The model needs {listing(absent)}, which these loans do not have.")
        blocks = [covariate.encode(values[covariate.column.name]) for covariate in self.covariates]
        return self.join(blocks, len(values))

    def join(self, blocks: list[Floats], rows: int) -> Floats:
        """(row, term), from what each covariate encoded."""
        bends = []
        for curve in self.curves:
            covariate, scaled = self.covariate(curve.column), blocks[self.names.index(curve.column)][:, 0]
            assert isinstance(covariate, NumberCovariate)
            bends.append(curve.encode(covariate.centre + covariate.scale * scaled))
        matrix = np.hstack([np.empty((rows, 0)), *blocks, *bends])
        if not self.interactions:
            return matrix
        position = {term.name: at for at, term in enumerate(self.terms())}
        pairs = [[position[name] for name in pair] for each in self.interactions for pair in each.products]
        first, second = np.transpose(pairs)
        return np.hstack([matrix, matrix[:, first] * matrix[:, second]])


class RowEncoder:
    """Encodes any of a panel's rows, with each column read once."""

    def __init__(self, panel: Panel, design: Design) -> None:
        self._loan, self._start, self._stop = (
            panel.rows[name].to_numpy() for name in ("loan", "start", "stop")
        )
        self._columns = [(covariate, panel.values(covariate.column.name)) for covariate in design.covariates]
        self._design, self.width = design, len(design.terms())

    def encode(self, rows: Integers) -> Floats:
        """(row, term)."""
        matrix = np.empty((len(rows), self.width))
        for first in range(0, len(rows), _CHUNK_ROWS):
            chunk = rows[first : first + _CHUNK_ROWS]
            loans = self._loan[chunk]
            blocks = [
                each.encode(values.take(chunk if each.column.moving else loans))
                for each, values in self._columns
            ]
            matrix[first : first + len(chunk)] = self._design.join(blocks, len(chunk))
        return matrix

    def unchanged_runs(self, among: Mask) -> tuple[Integers, Integers]:
        """The first and last row of each of these loans' runs with no gap and no change of covariates."""
        changed = (np.diff(self._loan) != 0) | (self._start[1:] != self._stop[:-1])
        for covariate, values in self._columns:
            if covariate.column.moving:
                numbers = values.fillna(np.inf) if covariate.kind == "number" else values.cat.codes
                changed |= numbers.to_numpy()[1:] != numbers.to_numpy()[:-1]
        chosen = among[self._loan]
        return np.flatnonzero(np.append(True, changed) & chosen), np.flatnonzero(
            np.append(changed, True) & chosen
        )


def default_covariates(panel: Panel) -> list[str]:
    """The credit score first and categories last. Of two collinear columns, the later is dropped."""
    columns = sorted(
        panel.info.columns, key=lambda column: (column.role != "score", column.kind == "category")
    )
    return [column.name for column in columns if column.default and not (column.leak or column.behavioural)]


def learn_designs(
    panel: Panel,
    named: Mapping[Part, list[str] | None],
    training: Mask,
    *,
    standardize: bool,
    intercept: bool = False,
) -> tuple[dict[Part, Design], list[str]]:
    """`learn_design` for each part of a model, done once for parts that name the same columns."""
    designs: dict[Part, Design] = {}
    warnings: list[str] = []
    for part, names in named.items():
        if twin := next((other for other in designs if named[other] == names), None):
            designs[part] = designs[twin]
        else:
            designs[part], found = learn_design(
                panel, names, training, standardize=standardize, intercept=intercept
            )
            warnings += found
    return designs, list(dict.fromkeys(warnings))


def learn_design(
    panel: Panel, named: Sequence[str] | None, training: Mask, *, standardize: bool, intercept: bool = False
) -> tuple[Design, list[str]]:
    """A design and its warnings. `named` is the user's own list of columns, or None for the default one.

    A constant or collinear column is refused if the user named it, and dropped with a warning if not.
    """
    warnings: list[str] = []

    def spoken(name: str) -> str:
        """A refusal goes by the spec's names, and a warning by the labels that the pages show."""
        return repr(panel.info.column(name).label if named is None else name)

    def reject(name: str, reason: str) -> None:
        if named is not None:
            raise RunoffError(
                f"The covariate {spoken(name)} {reason}, so its effect cannot be estimated. Leave it out."
            )
        warnings.append(f"The column {spoken(name)} was left out: it {reason}.")

    loan = panel.rows["loan"].to_numpy()
    rows = np.flatnonzero(training[loan])
    loans, first = np.unique(loan[rows], return_index=True)
    covariates = []
    for name in default_covariates(panel) if named is None else named:
        column = panel.info.column(name)
        values = panel.values(name).take(rows if column.moving else loans)
        try:
            covariates.append(learn_covariate(column, values, len(loans), standardize=standardize))
        except UnusableColumn as reason:
            reject(name, str(reason))

    encoder = RowEncoder(panel, Design(covariates=covariates, means=[]))
    _check_width(encoder.width)
    means, correlation = moments(
        encoder, rows if any(each.column.moving for each in covariates) else rows[first]
    )

    kept: list[Covariate] = []
    owners: dict[int, str] = {}  # the kept terms, by position, with the column that each came from
    position = 0
    for covariate in covariates:
        name, own = covariate.column.name, list(range(position, position + len(covariate.terms())))
        position += len(own)
        partners = collinear_with(correlation, owners, own)
        if partners is not None and isinstance(covariate, NumberCovariate) and covariate.flags_missing:
            # Columns are often missing together, and one indicator then serves them all.
            covariate, own = covariate.model_copy(update={"flags_missing": False}), own[:1]
            partners = collinear_with(correlation, owners, own)
        if partners is None:
            kept.append(covariate)
            owners |= dict.fromkeys(own, name)
        else:
            reject(
                name,
                f"is collinear with {listing(map(spoken, partners))}" if partners else "is all but constant",
            )

    design = Design(covariates=kept, means=means[list(owners)].tolist())
    check_terms(design)
    return design, warnings + [warning for covariate in kept for warning in _warnings(covariate, intercept)]


def check_terms(design: Design) -> None:
    names = [term.name for term in design.terms()]
    _check_width(len(names))
    if clash := next((name for name in names if names.count(name) > 1), None):
        raise RunoffError(f"Two covariates both give a term called {clash!r}. Rename one of the columns.")


def _check_width(terms: int) -> None:
    if terms > MOST_TERMS:
        raise RunoffError(
            f"These covariates make {terms} terms, and at most {MOST_TERMS} are allowed. Name fewer."
        )


def moments(encoder: RowEncoder, rows: Integers) -> tuple[Floats, Floats]:
    """The terms' means and correlations, a chunk at a time. A constant term correlates with nothing."""
    shift = encoder.encode(rows[:1])[0]  # keeps precision where a column lies far from zero
    total, products = np.zeros(encoder.width), np.zeros((encoder.width, encoder.width))
    for first in range(0, len(rows), _CHUNK_ROWS):
        chunk = encoder.encode(rows[first : first + _CHUNK_ROWS]) - shift
        total += chunk.sum(axis=0)
        products += chunk.T @ chunk
    mean = total / len(rows)
    covariance = products / len(rows) - np.outer(mean, mean)
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    return shift + mean, covariance / np.outer(sd, sd)


def collinear_with(correlation: Floats, owners: dict[int, str], terms: list[int]) -> list[str] | None:
    """The kept columns that already determine one of these terms; None if each adds something."""
    earlier = list(owners)
    for term in terms:
        slopes = np.linalg.solve(correlation[np.ix_(earlier, earlier)], correlation[earlier, term])
        if correlation[term, term] - slopes @ correlation[earlier, term] < _COLLINEAR:
            involved = [other for other, slope in zip(earlier, slopes, strict=True) if abs(slope) > 0.01]
            return list(dict.fromkeys(owners[other] for other in involved if other in owners))
        earlier.append(term)
    return None


def _warnings(covariate: Covariate, intercept: bool) -> list[str]:
    column, found = covariate.column, []
    if column.leak:
        found.append(
            f"{column.label!r} {column.leak}. With it, the model may look far better than it can forecast."
        )
    if (
        isinstance(covariate, NumberCovariate)
        and not (covariate.indicator or intercept)
        and abs(covariate.median - covariate.centre) > _FAR_FROM_ZERO * covariate.sd
    ):
        found.append(
            f"{column.label!r} lies far from zero and is not standardised. The model has no intercept, "
            "so the baseline must make up for that, which can distort every estimate. "
            "Standardise, or centre the column."
        )
    if isinstance(covariate, NumberCovariate) and covariate.missing_share:
        found.append(
            f"{column.label!r} is missing for {percent(covariate.missing_share)} of "
            f"{'rows' if column.moving else 'loans'}. Its median, {amount(covariate.median)}, stands in"
            f"{', with an indicator that it was missing' if covariate.flags_missing else ''}."
        )
    return found
