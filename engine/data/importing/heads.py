"""The first cells of tables, from which a mapping is guessed."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from engine.data.importing import dates
from engine.data.importing.tables import HEAD_ROWS, Table, Typed, fold, plain_array, text_rows
from engine.data.importing.words import code_key

FOLLOWED_LOANS = 100
SEARCHED_CELLS = 5_000_000


class Heads:
    """The first cells of each column of some tables."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self.tables = {name: table for table in reversed(tables) for name in table.names}

    def matching(self, pattern: str) -> list[str]:
        return [name for name in self.tables if re.fullmatch(pattern, fold(name))]

    def cells(self, name: str) -> list[str]:
        return [cell for cell in self.tables[name].head(name) if code_key(cell)]

    def months(self, name: str | None) -> dict[str, int]:
        """The month of each of a column's first cells, or nothing if they are not dates."""
        found = (
            dates.spelling({cell for cell in self.cells(name) if not dates.is_never(cell)}) if name else None
        )
        if not found or len(found.unreadable) > 0.1 * len(found.readings) or not found.orders:
            return {}
        return found.months(found.monthly_order(2) or min(found.orders))

    @staticmethod
    def number(cell: str) -> float:
        figure = re.search(r"-?\d+([.,]\d+)?", cell)
        return float(figure[0].replace(",", ".")) if figure else math.nan

    def numbers(self, name: str) -> list[float]:
        return [number for number in map(self.number, self.cells(name)) if not math.isnan(number)]

    def is_calendar(self, name: str | None) -> bool:
        return bool(name and (self.months(name) or dates.are_period_numbers(self.cells(name))))

    def repeats(self, loan_id: str | None, beside: str) -> bool:
        """Whether a loan has several rows in the table that holds the column `beside`."""
        table = self.tables[beside]
        ids = table.head(loan_id) if loan_id and loan_id in table.columns else []
        return len(set(ids)) < 0.9 * len(ids)

    def may_tell_apart(self, loan_id: str | None, name: str) -> bool:
        """Whether most of a loan's rows differ in this column, if it has several."""
        return not self.repeats(loan_id, name) or self.moves(loan_id, name, share=0.3)

    def moves(self, loan_id: str | None, name: str, share: float = 0) -> bool:
        """Whether more than this share of the loans' later rows bring a new value."""
        table = self.tables[name]
        if not loan_id or loan_id not in table.columns:
            return False
        ids = table.head(loan_id)
        loans = len(set(ids))
        return len(set(zip(ids, table.head(name), strict=True))) - loans > share * (len(ids) - loans)


def with_whole_loans(tables: Sequence[Table], loan_id: str) -> list[Table]:
    """The tables, each headed by several rows of a loan if there are such.

    In a file that is sorted by date, or in one of a file a month, the first rows are all of different loans.
    """
    result: list[Table] = []
    for table in tables:
        if any(each.columns == table.columns for each in result):
            continue
        ids = table.head(loan_id)
        alike = [each for each in tables if each.columns == table.columns]
        if len(set(ids)) > len(ids) / 2 and (len(table.top) >= HEAD_ROWS or len(alike) > 1):
            followed = set(ids[:FOLLOWED_LOANS])
            most = SEARCHED_CELLS // len(table.columns) // len(alike[:3])
            rows = [row for each in alike[:3] for row in _rows_of(each, loan_id, followed, most)]
            if len(rows) > 1.2 * len(followed):
                table = replace(table, top=table.top[: table.skip] + rows[: 3 * HEAD_ROWS])
        result.append(table)
    return result


def _rows_of(table: Table, loan_id: str, ids: set[str], most: int) -> Iterator[list[str]]:
    """Among the first `most` rows, those of these loans."""
    at = table.columns.index(loan_id)
    if not isinstance(table.body, Typed):
        records = islice(table.body.records(), table.skip, table.skip + most)
        yield from (record for record in records if len(record) > at and record[at].strip() in ids)
        return
    for batch in table.body.batches():
        cells = plain_array(batch.column(at), batch.field(at)).cast(pa.string())
        yield from text_rows(batch.filter(pc.is_in(cells, pa.array(list(ids), pa.string())))[: 3 * HEAD_ROWS])
        if (most := most - batch.num_rows) <= 0:
            return
