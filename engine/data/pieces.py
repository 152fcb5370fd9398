"""A panel a piece at a time, for one too large to hold. No loan is split between two pieces."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from engine.arrays import Integers, Mask
from engine.data.covariates import Covariate, widened
from engine.data.design import Design
from engine.data.panel import Panel

MOST_ROWS_TO_LEARN_FROM = 6_000_000
"""Past this, a design is learnt from a sample of the loans."""
_SAMPLE_ROWS = 3_000_000
_READING_ROWS = 500_000
# These quote ids and cells, and a piece may be sent to a worker.
_NO_REMARKS: dict[str, object] = {"mapping": "", "files": [], "exclusions": [], "warnings": [], "notes": []}


def pieces(panel: Panel, names: Sequence[str], among: Mask, rows_each: int) -> Iterator[Panel]:
    """These loans' histories, outcomes and weights, and the named columns. Their ids stay behind."""
    columns = [panel.info.column(name) for name in names]
    wanted = {
        "loans": ["outcome", "weight"],
        "rows": ["start", "stop"],
        "fixed": [column.name for column in columns if not column.moving],
        "moving": [column.name for column in columns if column.moving],
    }
    readers = {table: _Reader(panel.batches(table, each)) for table, each in wanted.items() if each}
    lengths = _rows_by_loan(panel)
    cuts = np.flatnonzero(np.diff((np.cumsum(lengths) - lengths) // rows_each)) + 1
    for length, chosen in zip(np.split(lengths, cuts), np.split(among, cuts), strict=True):
        chosen = chosen & (length > 0)
        masks = {"loans": chosen, "fixed": chosen} | dict.fromkeys(("rows", "moving"), chosen.repeat(length))
        tables = {name: each.take(len(masks[name])).filter(masks[name]) for name, each in readers.items()}
        if chosen.any():
            loan = np.arange(chosen.sum(), dtype=np.int32).repeat(length[chosen])
            tables["rows"] = tables["rows"].append_column("loan", pa.array(loan))
            size = {"loans": int(chosen.sum()), "rows": len(loan)}
            yield Panel(panel.info.model_copy(update=size | _NO_REMARKS | {"columns": columns}), tables)


def sample_of(panel: Panel, names: Sequence[str], among: Mask) -> Panel:
    """Enough of these loans to learn a design from; the same ones on every call."""
    share = _SAMPLE_ROWS / _rows_by_loan(panel)[among].sum()
    chosen = among & (np.random.default_rng(0).random(len(among)) < share)
    tables, loans = dict[str, list[pa.Table]](), 0
    for piece in pieces(panel, names, chosen, _READING_ROWS):
        own = piece.tables()
        own["rows"] = own["rows"].set_column(2, "loan", pa.array(own["rows"]["loan"].to_numpy() + loans))
        for name, table in own.items():
            tables.setdefault(name, []).append(table)
        loans += piece.info.loans
    joined = {name: pa.concat_tables(each) for name, each in tables.items()}
    return Panel(panel.info.model_copy(update={"loans": loans, "rows": len(joined["rows"])}), joined)


def with_full_ranges(designs: Sequence[Design], panel: Panel, among: Mask) -> list[Design]:
    """Designs that were learnt from a sample, told of every value that these loans have."""
    seen: dict[str, list[pd.Series]] = {name: [] for design in designs for name in design.names}
    for piece in pieces(panel, list(seen), among, _READING_ROWS):
        for name, found in seen.items():
            values = piece.values(name)
            number = panel.info.column(name).kind == "number"
            found.append(values.agg(["min", "max"]) if number else values.drop_duplicates().astype(object))

    def wider(covariate: Covariate) -> Covariate:
        return widened(covariate, pd.concat(seen[covariate.column.name]))

    return [each.model_copy(update={"covariates": list(map(wider, each.covariates))}) for each in designs]


def _rows_by_loan(panel: Panel) -> Integers:
    lengths = np.zeros(panel.info.loans, dtype=np.int64)
    for batch in panel.batches("rows", ["loan"]):
        if len(loan := batch.column(0).to_numpy()):
            lengths[loan[0] : loan[-1] + 1] += np.bincount(loan - loan[0])
    return lengths


class _Reader:
    """Hands out a table's rows in order, any number at a time."""

    def __init__(self, batches: Iterator[pa.RecordBatch]) -> None:
        self._batches = batches
        self._left = pa.Table.from_batches([next(batches)])

    def take(self, rows: int) -> pa.Table:
        while len(self._left) < rows:
            self._left = pa.concat_tables([self._left, pa.Table.from_batches([next(self._batches)])])
        taken, self._left = self._left.slice(0, rows), self._left.slice(rows)
        return taken
