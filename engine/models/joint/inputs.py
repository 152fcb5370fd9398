"""From loans' records to the arrays that the hazard and the outcomes' models read."""

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers
from engine.data.panel import Panel
from engine.models.joint.effects import sum_up
from engine.models.joint.likelihood import Book
from engine.models.joint.records import Records, whole_records
from engine.models.joint.structure import Structure


def build_book(structure: Structure, panel: Panel, loans: Integers) -> Book:
    records = whole_records(panel, loans, structure.outcomes, structure.causes)
    records = records.keeping(records.time >= (structure.lag or 1) - 1)
    designs = [*structure.designs.values(), *(each.design for each in structure.latent)]
    names = {name for design in designs for name in design.names if not panel.info.column(name).moving}
    values = panel.latest(sorted(names)).iloc[loans]
    return Book(
        sums=sum_up(records.observed, len(loans), outcome_covariates(structure, values)),
        weight=panel.loans["weight"].to_numpy()[loans],
        loan=records.periods.loan,
        place=baseline_places(structure, records.periods.age),
        time=records.time,
        event=records.periods.event,
        x=hazard_inputs(structure, records, values),
        current_value=structure.current_value,
    )


def baseline_places(structure: Structure, age: Floats) -> Integers:
    return np.clip(np.ceil(age) - structure.first_age, 0, structure.ages - 1).astype(int)


def outcome_covariates(structure: Structure, loans: pd.DataFrame) -> list[Floats]:
    return [np.column_stack([np.ones(len(loans)), each.design.encode(loans)]) for each in structure.latent]


def hazard_inputs(structure: Structure, records: Records, loans: pd.DataFrame) -> list[Floats]:
    """For each cause, (period, term). Causes with the same design share one copy."""
    found, shared = [], None
    for design in structure.designs.values():
        if design != shared:
            shared, x = design, records.encode(design, loans)
            if structure.lag:
                x = np.hstack([x, observed_inputs(structure, records, records.periods.loan, records.time)])
        found.append(x)
    return found


def observed_inputs(structure: Structure, records: Records, loan: Integers, time: Floats) -> Floats:
    """The outcomes that a benchmark reads in the periods that start at `time`.

    Where its lag reaches before the loan's first row it reads that row, and where nothing is known, the mean.
    """
    means = np.array([each.average for each in structure.outcomes])
    return records.last_observed(loan, np.maximum(time - (structure.lag or 1) + 1, 0), means)
