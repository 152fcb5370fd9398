"""Hold finished batches on disk until it is known which columns move, and then write the panel's tables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from engine.data.importing.columns import Reader
from engine.data.importing.dates import month_text
from engine.data.importing.known import Known
from engine.data.importing.leaks import Evidence
from engine.data.panel import CAUSES, OUTCOMES
from engine.progress import Progress

EVIDENCE_LOANS = 1_000
"""Of each outcome."""
_LOAN_COLUMNS = ("entry", "exit", "outcome", "open", "term", "origination", "weight", "fold")


class Spool:
    def __init__(self, scratch: Path, readers: dict[str, Reader], blanks_count: set[str]) -> None:
        self.moving: set[str] = set()
        self.filled: set[str] = set()
        self.rows = 0
        self.fractional = False
        self.weighted = False
        self._scratch = scratch
        self._readers = readers
        self._keys = {name: f"v{number}" for number, name in enumerate(readers)}
        self._blanks_count = blanks_count
        self._outcomes: list[np.ndarray] = []
        self._last_seen: list[np.ndarray] = []
        self.last_event = -np.inf
        """The calendar period of the latest default or prepayment."""

    def add(self, known: Known, chosen: np.ndarray, weight: np.ndarray) -> None:
        """Keep the chosen loans of a batch."""
        if not chosen.any():
            return
        kept = slice(None) if chosen.all() else chosen[known.loan]
        moments = slice(None) if chosen.all() else chosen[known.moment_loan]
        loans = {
            name: values[chosen] for name, values in (known.histories.loans | {"weight": weight}).items()
        }
        rows = {
            "loan": (np.cumsum(chosen) - 1)[known.loan[kept]],
            "start": known.start[kept],
            "stop": known.stop[kept],
        }
        self.fractional |= any((rows[end] != np.floor(rows[end])).any() for end in ("start", "stop"))
        self.weighted |= bool((loans["weight"] != 1).any())
        self.rows += len(rows["loan"])
        loans["loan_id"] = known.histories.batch.ids.filter(chosen)
        varying = {}
        for name, key in self._keys.items():
            first = known.first(name)
            loans[key] = first[chosen]
            if not np.isnan(first[chosen]).all():
                self.filled.add(name)
            if name in known.by_moment:
                values, opening = known.by_moment[name][moments], first[known.moment_loan[moments]]
                blank = np.isnan(values)
                differs = (values != opening) & ~(blank & np.isnan(opening))
                if differs.any():
                    varying[key] = values
                    self.filled.add(name)
                    # Files often state a loan's terms once and leave them blank below.
                    if name in self._blanks_count or (differs & ~blank).any():
                        self.moving.add(name)
        for part, columns in (("loans", loans), ("rows", rows), ("moments", varying)):
            table = pa.table(columns)
            with pa.ipc.new_file(str(self._path(part, len(self._outcomes))), table.schema) as writer:
                writer.write_table(table)
        self._outcomes.append(loans["outcome"].astype(np.int8))
        ends = loans["origination"] + loans["exit"]
        self._last_seen.append(ends[loans["open"]])
        events = np.isin(loans["outcome"], [OUTCOMES.index(cause) for cause in CAUSES])
        self.last_event = np.fmax.reduce(ends[events], initial=self.last_event)

    def outcomes(self) -> np.ndarray:
        return np.concatenate(self._outcomes or [np.empty(0, np.int8)])

    def last_seen(self) -> np.ndarray:
        """The calendar period in which each open loan is last seen, where that is known."""
        periods = np.concatenate(self._last_seen)
        return periods[~np.isnan(periods)]

    def evidence(self, names: Sequence[str]) -> Evidence:
        outcome = self.outcomes()
        order = np.random.default_rng(0).permutation(len(outcome))
        weight = np.zeros(len(outcome))
        for code in range(len(OUTCOMES)):
            members = order[outcome[order] == code]
            weight[members[:EVIDENCE_LOANS]] = max(len(members) / EVIDENCE_LOANS, 1)
        frame: dict[str, list[np.ndarray]] = defaultdict(list)
        cells: dict[str, list[np.ndarray]] = defaultdict(list)
        for part in self._parts():
            chosen = weight[part.offset : part.offset + len(part.loans)] > 0
            rows = np.flatnonzero(chosen[part.loan])
            for key in ("entry", "exit"):
                frame[key].append(part.first(key)[chosen])
            frame["loan"].append(part.loan[rows] + part.offset)
            frame["stop"].append(part.rows["stop"].to_numpy()[rows])
            for name in names:
                key = self._keys[name]
                cells[name].append(
                    part.moments(key)[rows] if name in self.moving else part.first(key)[chosen]
                )
        entry, exit_age, loan, stop = (
            np.concatenate(frame[key]) for key in ("entry", "exit", "loan", "stop")
        )
        drawn = weight > 0
        values = {name: np.concatenate(cells[name]) for name in names}
        return Evidence(
            outcome[drawn], entry, exit_age, weight[drawn], (np.cumsum(drawn) - 1)[loan], stop, values
        )

    def write(self, folder: Path, names: Sequence[str], fold: Reader | None, progress: Progress) -> None:
        moving = [name for name in names if name in self.moving]
        fixed = [name for name in names if name not in self.moving]
        with ExitStack() as stack:
            writers: dict[str, pq.ParquetWriter] = {}
            for number, part in enumerate(self._parts()):
                progress("Writing the panel", number / len(self._outcomes))
                count = len(part.loan)
                moments = {
                    name: _cells(self._readers[name], part.moments(self._keys[name])) for name in moving
                }
                tables = {
                    "loans": _loan_table(part.loans, fold),
                    "rows": {
                        "loan": (part.loan + part.offset).astype(np.int32),
                        "start": part.rows["start"],
                        "stop": part.rows["stop"],
                    },
                    "fixed": {
                        name: _cells(self._readers[name], part.first(self._keys[name])) for name in fixed
                    },
                    "moving": {name: cells[:count] for name, cells in moments.items()},
                    "latest": {name: cells[count:] for name, cells in moments.items()},
                }
                for name, columns in tables.items():
                    if columns:
                        table = pa.table(columns)
                        if name not in writers:
                            writers[name] = stack.enter_context(
                                _writer(folder / f"{name}.parquet", table.schema)
                            )
                        writers[name].write_table(table)

    def _path(self, part: str, number: int) -> Path:
        return self._scratch / f"{part}{number}.arrow"

    def _parts(self) -> Iterator["_Part"]:
        offset = 0
        for number in range(len(self._outcomes)):
            tables = []
            for part in ("loans", "rows", "moments"):
                with pa.OSFile(str(self._path(part, number))) as file:
                    tables.append(pa.ipc.open_file(file).read_all())
            yield _Part(tables[0], tables[1], tables[2], offset)
            offset += len(tables[0])


class _Part:
    def __init__(self, loans: pa.Table, rows: pa.Table, varying: pa.Table, offset: int) -> None:
        self.loans, self.rows, self.offset = loans, rows, offset
        self.loan = rows["loan"].to_numpy()
        self._varying = varying

    def first(self, key: str) -> np.ndarray:
        return self.loans[key].to_numpy()

    def moments(self, key: str) -> np.ndarray:
        if key in self._varying.column_names:
            return self._varying[key].to_numpy()
        return np.concatenate([self.first(key)[self.loan], self.first(key)])


def _writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    texts = [each.name for each in schema if each.type == pa.string()]
    return pq.ParquetWriter(
        path, schema, compression="zstd", compression_level=1, use_dictionary=texts, write_statistics=False
    )


def _cells(reader: Reader, values: np.ndarray) -> pa.Array:
    if reader.kind == "number":
        return pa.array(values)
    missing = np.isnan(values)
    codes, levels = np.nan_to_num(values).astype(np.int64), reader.levels
    if reader.kind == "date":
        months, codes = np.unique(codes, return_inverse=True)
        levels = [month_text(month) for month in months]
    return pa.array(levels, pa.string()).take(pa.array(codes, mask=missing))


def _loan_table(loans: pa.Table, fold: Reader | None) -> dict[str, pa.Array]:
    columns = {name: loans[name] for name in ("loan_id", *_LOAN_COLUMNS)}
    folds = _cells(fold, loans["fold"].to_numpy()) if fold else pa.nulls(len(loans), pa.string())
    return columns | {"outcome": pa.array(OUTCOMES).take(loans["outcome"]), "fold": folds}
