"""Stream the sources as batches of whole loans, in the order of their ids. DuckDB sorts out of core."""

from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from engine.data.importing.columns import Converter
from engine.data.importing.sources import Source, Sources
from engine.data.importing.staging import ROW_BITS, Database
from engine.errors import RunoffError

BATCH_CELLS = 2_000_000
NO_ID = "Has no loan id"
NO_HISTORY = "The loan has no history"
NO_LOAN = "The loan is not in the loan file"
DUPLICATE = "Repeats an earlier row exactly"

_REJECTED = pa.schema({"file": pa.string(), "row": pa.int64(), "loan_id": pa.string(), "reason": pa.string()})


class Ledger:
    """Counts the rows that are left out, and lists them in a Parquet file."""

    def __init__(self, database: Database, path: Path) -> None:
        self.counts: Counter[str] = Counter()
        self.first_places: dict[str, int] = {}
        self._database = database
        self._writer = pq.ParquetWriter(path, _REJECTED, compression="zstd")

    def reject(self, reason: str, places: np.ndarray, ids: pa.Array | None = None) -> None:
        if not len(places):
            return
        self.counts[reason] += len(places)
        self.first_places.setdefault(reason, int(places[0]))
        columns = [
            pa.array(self._database.files).take(places >> ROW_BITS),
            pa.array(places % 2**ROW_BITS),
            pa.nulls(len(places), pa.string()) if ids is None else ids,
            pa.repeat(reason, len(places)),
        ]
        self._writer.write_table(pa.table(columns, schema=_REJECTED))

    def close(self) -> None:
        self._writer.close()


@dataclass(frozen=True)
class Batch:
    """Rows of the files, grouped by loan. Every loan has at least one."""

    ids: pa.Array
    loan: np.ndarray
    """Each row's position in `ids`."""
    place: np.ndarray
    by_row: dict[str, np.ndarray]
    by_loan: dict[str, np.ndarray]

    def first_rows(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.loan, prepend=-1))

    def last_rows(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.loan, append=len(self.ids)))

    def rows(self, name: str) -> np.ndarray:
        return self.by_row[name] if name in self.by_row else self.by_loan[name][self.loan]

    def first_known(self, values: np.ndarray) -> np.ndarray:
        """For each loan, the first of its rows' values that is not missing."""
        found = values[self.first_rows()]
        if np.isnan(found).any():
            known = np.flatnonzero(~np.isnan(values))
            first = known[np.flatnonzero(np.diff(self.loan[known], prepend=-1))]
            found[self.loan[first]] = values[first]
        return found

    def take(self, rows: np.ndarray) -> Self:
        """The batch with just these rows, by position or by mask, and just their loans."""
        if rows.dtype == bool and rows.all():
            return self
        loan = self.loan[rows]
        starts = np.diff(loan, prepend=-1) != 0
        kept = loan[starts]
        return replace(
            self,
            ids=self.ids.take(kept),
            loan=np.cumsum(starts) - 1,
            place=self.place[rows],
            by_row={name: values[rows] for name, values in self.by_row.items()},
            by_loan={name: values[kept] for name, values in self.by_loan.items()},
        )

    def without(self, mask: np.ndarray, reason: str, ledger: Ledger) -> Self:
        if mask.any():
            ledger.reject(reason, self.place[mask], self.ids.take(self.loan[mask]))
        return self.take(~mask)


def count_rows(source: Source) -> int:
    return int(source.view.ask("count(*)")[0][0])


def batches(sources: Sources, ledger: Ledger, *, splits_rows: bool) -> Generator[Batch, None, None]:
    cells = BATCH_CELLS // (10 if splits_rows else 1)
    if sources.loans is None:
        for table in _whole_loans(sources.history, cells, ledger):
            yield _batch(sources.history, table)
        return

    _check_ids_in_common(sources.history, sources.loans)
    loans = _whole_loans(sources.loans, cells, ledger)
    waiting = None
    for table in _whole_loans(sources.history, cells, None if sources.mapping.wide else ledger):
        batch = _batch(sources.history, table)
        last, reached = batch.ids[-1], []
        while waiting is not None or (waiting := next(loans, None)) is not None:
            count = pc.sum(_up_to(waiting["id"], last)).as_py() or 0
            reached.append(waiting[:count])
            waiting = waiting[count:] if count < len(waiting) else None
            if waiting is not None:
                break
        if joined := _joined(batch, sources.loans, reached, ledger):
            yield joined
    while waiting is not None or (waiting := next(loans, None)) is not None:
        ledger.reject(NO_HISTORY, waiting["place"].to_numpy(), waiting["id"].combine_chunks())
        waiting = None


def drop_repeats(batch: Batch, repeats: np.ndarray, source: Source, ledger: Ledger | None) -> Batch:
    """Drop the rows marked as having the key of the row before, which they must equal in every column."""
    later = np.flatnonzero(repeats)
    for name, values in batch.by_row.items():
        one, other = values[later - 1], values[later]
        if len(clash := later[(one != other) & ~(np.isnan(one) & np.isnan(other))]):
            row, database, text = clash[0], source.view.database, source.readers[name].text
            raise database.fault(
                batch.place[row],
                name,
                f"loan {batch.ids[batch.loan[row]].as_py()!r} has {text(values[row])!r} here and "
                f"{text(values[row - 1])!r} in a duplicate row "
                f"({database.where(int(batch.place[row - 1]))}). Remove one of them, or check the id and "
                "time columns in the mapping.",
            )
    return batch.without(repeats, DUPLICATE, ledger) if ledger else batch.take(~repeats)


def _joined(batch: Batch, source: Source, reached: list[pa.Table], ledger: Ledger) -> Batch | None:
    if not sum(map(len, reached)):
        batch.without(np.ones(len(batch.loan), bool), NO_LOAN, ledger)
        return None
    loans = _batch(source, pa.concat_tables(reached))
    loans = drop_repeats(loans, np.diff(loans.loan, prepend=-1) == 0, source, ledger)
    loans = loans.without(~pc.is_in(loans.ids, batch.ids).to_numpy(zero_copy_only=False), NO_HISTORY, ledger)
    listed = pc.is_in(batch.ids, loans.ids).to_numpy(zero_copy_only=False)
    batch = batch.without(~listed[batch.loan], NO_LOAN, ledger)
    return replace(batch, by_loan=loans.by_row) if len(batch.loan) else None


def _batch(source: Source, table: pa.Table) -> Batch:
    ids = table["id"].combine_chunks()
    starts = np.concatenate([[True], pc.not_equal(ids[1:], ids[:-1]).to_numpy(zero_copy_only=False)])
    ids, place = ids.filter(starts), table["place"].to_numpy()
    rounded = pc.index(pc.match_substring_regex(ids, r"^\d([.,]\d+)?[eE]\+\d\d$"), True).as_py()
    if rounded >= 0:
        raise RunoffError(
            f"{source.view.database.where(int(place[starts][rounded]))}: the loan id "
            f"{ids[rounded].as_py()!r} has been rounded by a spreadsheet, so loans can no longer be told "
            "apart. Export the ids as text."
        )
    by_row = {
        name: Converter(reader)(table[f"v{number}"])
        for number, (name, reader) in enumerate(source.readers.items())
    }
    return Batch(ids, np.cumsum(starts) - 1, place, by_row, {})


def _up_to(ids: pa.ChunkedArray, last: pa.Scalar) -> pa.ChunkedArray:
    lengths, length = pc.binary_length(ids), pc.binary_length(last)
    return pc.or_(pc.less(lengths, length), pc.and_(pc.equal(lengths, length), pc.less_equal(ids, last)))


def _whole_loans(source: Source, cells: int, ledger: Ledger | None) -> Iterator[pa.Table]:
    """Shorter ids come first, which puts numbers in their natural order."""
    view = source.view
    cursor = view.database.connection.cursor()
    values = "".join(f", {reader.sql} AS v{number}" for number, reader in enumerate(source.readers.values()))
    rows = f"(SELECT {source.loan_id} AS id, place{values} FROM {view.name})"
    nameless = cursor.execute(f"SELECT place FROM {rows} WHERE id IS NULL").fetchnumpy()["place"]
    if ledger:
        ledger.reject(NO_ID, np.asarray(nameless))
    pairs = f"(SELECT id, lag(id) OVER () AS before FROM {rows} WHERE id IS NOT NULL)"
    falls = "strlen(id) < strlen(before) OR (strlen(id) = strlen(before) AND id < before)"
    unsorted = cursor.execute(f"SELECT 1 FROM {pairs} WHERE {falls} LIMIT 1").fetchall()
    order = "ORDER BY strlen(id), id, place" if unsorted else ""
    size = max(cells // (len(source.readers) + 2), 100)

    held: list[pa.RecordBatch] = []
    try:
        query = cursor.sql(f"SELECT * FROM {rows} {'WHERE id IS NOT NULL' if len(nameless) else ''} {order}")
        for piece in query.to_arrow_reader(size):
            held.append(piece)
            if sum(map(len, held)) >= size:
                table = pa.Table.from_batches(held)
                if cut := pc.index(table["id"], table["id"][-1]).as_py():
                    held = table[cut:].to_batches()
                    yield table[:cut]
    finally:
        cursor.close()
    if sum(map(len, held)):
        yield pa.Table.from_batches(held)


def _check_ids_in_common(history: Source, loans: Source) -> None:
    database = history.view.database
    ids = [f"(SELECT {each.loan_id} AS id, place FROM {each.view.name})" for each in (history, loans)]
    for some in ("LIMIT 1000", ""):
        if database.ask(
            f"SELECT 1 FROM (FROM {ids[0]} {some}) WHERE id IN (SELECT id FROM {ids[1]}) LIMIT 1"
        ):
            return
    firsts = [database.ask(f"SELECT place, id FROM {each} LIMIT 1")[0] for each in ids]
    one, other = (f"{database.where(place)} has the loan id {loan_id!r}" for place, loan_id in firsts)
    raise RunoffError(
        f"The loan file and the history have no loan id in common: {other}, and {one}. "
        "Give two files of the same loans."
    )
