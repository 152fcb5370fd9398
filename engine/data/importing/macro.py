"""Series by date, or by date and region, looked up as they were known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from engine.data.importing.columns import Columns, Converter, Reader
from engine.data.importing.known import Known
from engine.data.importing.mapping import Macro, Mapping
from engine.data.importing.plan import Remarks
from engine.data.importing.sources import Sources
from engine.data.importing.staging import Database, stage
from engine.data.importing.tables import Table
from engine.data.importing.words import code_key
from engine.errors import RunoffError


@dataclass
class Series:
    name: str
    values: np.ndarray
    """By region and period, carried forward. The last region and the first period are all missing."""
    first_period: float
    lag: int
    loan_region: str | None
    regions: np.ndarray
    """For each level of the loans' region, and then for a missing one, its row of `values`."""
    uncovered: int = 0
    stale: int = 0

    def at(self, known: Known, ages: np.ndarray) -> np.ndarray:
        """The last value published by these ages, which are given for each moment."""
        return self.values[
            self._regions(known), np.clip(self._columns(known, ages), 0, self.values.shape[1] - 1)
        ]

    def moments(self, known: Known) -> np.ndarray:
        values, intervals = self.at(known, known.moment_age), len(known.loan)
        self.uncovered += int(np.isnan(values[:intervals]).sum())
        self.stale += int(
            (self._columns(known, known.moment_age)[:intervals] >= self.values.shape[1] + 2).sum()
        )
        return values

    def _columns(self, known: Known, ages: np.ndarray) -> np.ndarray:
        period = known.histories.loans["origination"][known.moment_loan] + np.floor(ages) + 1 - self.lag
        return np.nan_to_num(period - self.first_period + 1).astype(int)

    def _regions(self, known: Known) -> np.ndarray | int:
        if self.loan_region is None:
            return 0
        return self.regions[np.nan_to_num(known.moments(self.loan_region), nan=-1).astype(int)]


def read_series(
    database: Database, macro: Macro, tables: Sequence[Table], sources: Sources, dated: bool, remarks: Remarks
) -> list[Series]:
    mapping = sources.mapping
    loan_region = macro.region and (macro.loan_region or macro.region)
    if loan_region and loan_region not in sources.readers:
        raise RunoffError(
            f"The loans have no column {loan_region!r} to match the regions of {tables[0].name!r}. "
            "Name theirs as 'loan_region' under 'macro' in the mapping."
        )
    if clash := [name for name in macro.columns if name in sources.readers]:
        raise RunoffError(f"Both the loans and {tables[0].name!r} have a column {clash[0]!r}. Rename one.")
    frame, readers = _read(database, macro, tables, mapping, remarks)
    if (readers[macro.date].kind == "date") != dated:
        raise RunoffError(
            f"The column {macro.date!r} of {tables[0].name!r} and the loans' calendar must both be dates, "
            "or both be period numbers."
        )

    period = frame["date"].to_numpy()
    if dated:
        period = _last_months(period, tables[0].name, remarks) // (3 if mapping.unit == "quarter" else 1)
    levels = readers[macro.region].levels if macro.region else [""]
    rows = {code_key(level): row for row, level in enumerate(levels)}
    loan_levels = sources.readers[loan_region].levels if loan_region else []
    regions = np.array([*(rows.get(code_key(level), -1) for level in loan_levels), -1])
    if loan_region and (regions < 0).all():
        raise RunoffError(
            f"None of the regions in {tables[0].name!r}, such as {levels[0]!r}, is in the loans' "
            f"{loan_region!r}."
        )

    found = []
    for number, name in enumerate(macro.columns):
        means = (
            frame[number]
            .groupby([frame["region"].astype(int), (period - period.min() + 1).astype(int)])
            .mean()
        )
        grid = means.unstack().reindex(index=range(len(levels) + 1), columns=range(int(np.ptp(period)) + 2))
        found.append(
            Series(name, grid.ffill(axis=1).to_numpy(), period.min(), macro.lag, loan_region, regions)
        )
    return found


def _read(
    database: Database, macro: Macro, tables: Sequence[Table], mapping: Mapping, remarks: Remarks
) -> tuple[pd.DataFrame, dict[str, Reader]]:
    """The table with the columns date, region and each series' number, and no row twice."""
    keys: dict[str | int, str] = {"date": macro.date, **dict(enumerate(macro.columns))}
    if macro.region:
        keys["region"] = macro.region
    columns = {name: mapping.column(name).model_copy(update={"kind": "number"}) for name in macro.columns}
    own = Mapping(
        date=macro.date,
        decimal=mapping.decimal,
        date_order=mapping.date_order,
        macro=[macro],
        columns=columns,
    )
    view = stage(database, tables, list(dict.fromkeys(keys.values())))
    readers = Columns(view, own, remarks).readers(list(view.columns))
    select = ", ".join(f"{readers[name].sql} AS v{key}" for key, name in keys.items())
    query = f"SELECT place, {view.text(macro.date)} AS day, {select} FROM {view.name}"
    table: pa.Table = database.connection.sql(query).to_arrow_table()
    frame = pd.DataFrame({key: Converter(readers[name])(table[f"v{key}"]) for key, name in keys.items()})
    frame = frame.assign(day=table["day"].to_numpy(), region=frame.get("region", 0))
    frame = frame.set_index(table["place"].to_numpy()).dropna(subset=["date", "region"]).drop_duplicates()
    if frame.empty:
        raise RunoffError(f"{tables[0].name!r} has no dated rows.")
    if len(twice := frame[frame.duplicated(["day", "region"])]):
        what = (
            f"{twice['day'].iloc[0]!r} comes twice with different values. Name the macro table's "
            "'region' column."
        )
        raise database.fault(twice.index[0], macro.date, what)
    return frame, readers


def _last_months(months: np.ndarray, name: str, remarks: Remarks) -> np.ndarray:
    """A figure for a quarter or a year that is dated at its start was not known until its end."""
    for span, word in ((12, "year"), (3, "quarter")):
        if len(np.unique(months)) > 2 and not (months % span).any():
            remarks.notes.append(
                f"{name!r} dates each {word} at its start. Its figures count from the {word}'s end."
            )
            return months + span - 1
    return months
