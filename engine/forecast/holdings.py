"""The loans to forecast, as they stand: those of a data set, or of a tape."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.data.calendar import period_name
from engine.data.panel import Column, Panel, PanelInfo
from engine.errors import RunoffError
from engine.forecast.links import sources_of
from engine.forecast.periods import cautions, covariate_cautions
from engine.forecast.rates import covariates_of
from engine.forecast.scenario import Stress
from engine.models.behaviour import with_pasts
from engine.models.run import Run
from engine.words import count, listing


@dataclass(frozen=True)
class Book:
    """A row a loan."""

    info: PanelInfo
    """Of the data set whose columns and calendar it has."""
    ids: np.ndarray
    values: pd.DataFrame
    age: Floats
    term: Floats
    weight: Floats
    as_of: float | None = None
    """The calendar period at whose end it stands."""
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.ids)

    def among(self, loans: Mask) -> "Book":
        arrays = {name: getattr(self, name)[loans] for name in ("ids", "values", "age", "term", "weight")}
        return replace(self, **arrays)

    @property
    def columns(self) -> list[Column]:
        return [column for column in self.info.columns if column.name in self.values]


def names_read(runs: Sequence[Run], info: PanelInfo, others: Collection[str] = ()) -> list[str]:
    """The runs' covariates, whatever they follow, and these others."""
    covariates, known = covariates_of(runs), {column.name for column in info.columns}
    for run in runs:
        if info.unit != run.info.data.unit:
            raise RunoffError(
                f"The run counts age in {run.info.data.unit}s, and this data set in {info.unit}s."
            )
    if absent := [repr(name) for name in covariates if name not in known]:
        raise RunoffError(f"The model needs {listing(absent)}, which this data set does not have.")
    names = [*covariates, *sources_of(info.columns, covariates), *others]
    return [name for name in dict.fromkeys(names) if name in known]


def book_of(
    runs: Sequence[Run], panel: Panel, others: Collection[str] = (), *, from_origination: bool = False
) -> Book:
    """The open loans as last seen, or every loan at age 0 as first seen, with what `names_read` gives."""
    chosen = panel.loans.index if from_origination else panel.loans.index[panel.loans["open"]]
    loans, names = panel.loans.loc[chosen], names_read(runs, panel.info, others)
    values = (panel.earliest if from_origination else panel.latest)(names).loc[chosen]
    age = np.zeros(len(loans)) if from_origination else loans["exit"].to_numpy()
    seen, warnings = np.ceil(loans["origination"].to_numpy() + age), []
    as_of = None if from_origination or np.isnan(seen).all() else float(np.nanmax(seen))
    if as_of is not None and (stale := int((seen < as_of).sum())):
        warnings.append(
            f"{count(stale, 'open loan')} {'was' if stale == 1 else 'were'} last seen before "
            f"{period_name(panel.info, as_of)}. A loan is forecast from the age at which it was last seen."
        )
    return Book(
        panel.info,
        loans["loan_id"].to_numpy(),
        with_pasts(runs[0].model, values, panel, chosen.to_numpy(), age).reset_index(drop=True),
        age,
        loans["term"].to_numpy(),
        loans["weight"].to_numpy(),
        as_of,
        warnings,
    )


def book_cautions(runs: Sequence[Run], book: Book, last: Floats, stress: Stress) -> list[str]:
    """Where a forecast of this book, up to these ages, goes beyond what the runs can vouch for."""
    found = list(book.warnings)
    for run in runs:
        own = cautions(run, book.values, book.age, book.term, last)
        found += run.convergence_warnings + own
        if stress.scenario.moves:
            # Of the cautions about one covariate along the path, the last is kept.
            moved = {
                caution.partition(" for ")[0]: caution
                for period in _extremes(stress)
                for caution in covariate_cautions(run, stress.values(book.values, period))
                if caution not in own
            }
            found += [f"Under this scenario: {caution}" for caution in moved.values()]
    return list(dict.fromkeys(found))


def _extremes(stress: Stress) -> list[int]:
    """The periods in which any of the paths is at its lowest or its highest."""
    moves = stress.scenario.moves
    return sorted({move.knots[int(end(move.values))] for move in moves for end in (np.argmin, np.argmax)})
