"""Loans as they stood at a starting point, and what became of them afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from engine.arrays import Floats, Integers, Mask
from engine.data.panel import OUTCOMES, Panel


@dataclass(frozen=True)
class Starts:
    """A row a loan. A gap in a loan's history does not stop its clock."""

    loan: Integers
    """Positions in the panel's `loans`."""
    row: Integers
    """The panel's row in force at the start."""
    age: Floats
    time: Floats
    """From the start until the loan ended or was last seen; above 0."""
    outcome: np.ndarray
    """One of `OUTCOMES`, as text."""
    term: Floats
    weight: Floats

    def __len__(self) -> int:
        return len(self.loan)

    def among(self, loans: Mask | Integers) -> "Starts":
        return Starts(**{name: values[loans] for name, values in vars(self).items()})

    def values(self, panel: Panel, names: Sequence[str]) -> pd.DataFrame:
        """The named columns as they were known at the start."""
        return panel.at_rows(self.row, names)


def starts(panel: Panel, among: Mask, as_of: float | None = None, *, or_later: bool = False) -> Starts:
    """The chosen loans from their first rows, or those open at the end of the period `as_of`, from then.

    `or_later` adds the loans first seen after `as_of`, from their first rows.
    """
    loans, owner, start = panel.loans, panel.rows["loan"].to_numpy(), panel.rows["start"].to_numpy()
    if as_of is None:
        age, current = start, np.diff(owner, prepend=-1) != 0
    else:
        age = as_of - loans["origination"].to_numpy()[owner]
        if or_later:
            age = np.maximum(age, loans["entry"].to_numpy()[owner])
        # The last row begun by then, which is carried across a gap.
        begun = start <= age
        superseded = np.append(begun[1:] & (owner[1:] == owner[:-1]), False)
        current = begun & ~superseded & (age < loans["exit"].to_numpy()[owner])
    row = np.flatnonzero(current & among[owner])
    chosen = loans.iloc[owner[row]]
    return Starts(
        loan=owner[row],
        row=row,
        age=age[row],
        time=chosen["exit"].to_numpy() - age[row],
        outcome=chosen["outcome"].to_numpy(dtype=str),
        term=chosen["term"].to_numpy(),
        weight=chosen["weight"].to_numpy(),
    )


def cut_at(panel: Panel, as_of: float) -> Panel:
    """The panel for fitting as it stood at the end of a calendar period. Later loans stay, with no rows."""
    loans, rows = panel.loans.copy(), panel.rows
    age = (as_of - loans["origination"]).fillna(-np.inf)
    limit = age.to_numpy()[rows["loan"]]
    kept = rows["start"].to_numpy() < limit
    rows = rows.assign(stop=np.minimum(rows["stop"], limit))[kept]
    later = loans["exit"] > age
    loans["outcome"] = loans["outcome"].astype(str).mask(later, "censored")
    loans["open"] |= later
    loans["exit"] = rows.groupby("loan")["stop"].max().reindex(loans.index).fillna(loans["entry"])
    columns = {
        moving: {each.name: panel.values(each.name) for each in panel.info.columns if each.moving == moving}
        for moving in (False, True)
    }
    tables = {
        "loans": loans,
        "rows": rows,
        "fixed": pd.DataFrame(columns[False]),
        "moving": pd.DataFrame({name: values[kept] for name, values in columns[True].items()}),
        "latest": _latest(panel, kept, rows["stop"].to_numpy() < panel.rows["stop"].to_numpy()[kept]),
    }
    outcomes = {outcome: int((loans["outcome"] == outcome).sum()) for outcome in OUTCOMES}
    info = panel.info.model_copy(update={"rows": len(rows), "outcomes": outcomes})
    return Panel(
        info, {name: pa.Table.from_pandas(table, preserve_index=False) for name, table in tables.items()}
    )


def _latest(panel: Panel, kept: Mask, shortened: Mask) -> pd.DataFrame:
    """The moving columns as known at the cut. A period-end value shows on the row after its own."""
    owner, columns = panel.rows["loan"].to_numpy(), {}
    last = np.diff(owner[kept], append=-1) != 0
    row, shortened = np.flatnonzero(kept)[last], shortened[last]
    has_next = np.append(owner[1:] == owner[:-1], False)[row]
    for column in panel.info.columns:
        if column.moving:
            values = panel.values(column.name).take(row + (has_next & ~shortened & column.lagged))
            at_exit = panel.latest([column.name])[column.name].to_numpy()[owner[row]]
            known = np.where(has_next | shortened, values.to_numpy(), at_exit)
            columns[column.name] = pd.Series(known, owner[row]).reindex(panel.loans.index)
    return pd.DataFrame(columns)
