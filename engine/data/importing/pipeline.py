"""The import from end to end: stage the tables, cut histories batch by batch, describe and write."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa

from engine.data.importing import report
from engine.data.importing.batches import Ledger, batches, count_rows
from engine.data.importing.covariates import Covariates
from engine.data.importing.describe import describe, frozen
from engine.data.importing.histories import Cutter
from engine.data.importing.known import Known
from engine.data.importing.macro import read_series
from engine.data.importing.mapping import Mapping
from engine.data.importing.plan import Draft, Remarks, arrange, draft, find_tables
from engine.data.importing.selection import outcome_shares, tests_of_loans, unmatched_filter_values
from engine.data.importing.sources import Sources, read_sources, stage_views
from engine.data.importing.spool import Spool
from engine.data.importing.staging import Database, open_database
from engine.data.importing.tables import frame_table
from engine.data.panel import INFO_FILE, OUTCOMES, TABLES, Exclusion, PanelInfo
from engine.errors import RunoffError
from engine.progress import Progress, portion


@contextmanager
def scratch_folder(parent: Path | None) -> Iterator[Path]:
    """A folder that is removed afterwards. Inside the block, other libraries' errors become Runoff's."""
    try:
        with tempfile.TemporaryDirectory(
            prefix=".import-", dir=parent, ignore_cleanup_errors=True
        ) as scratch:
            yield Path(scratch).resolve()
    except (duckdb.OutOfMemoryException, MemoryError):
        raise RunoffError(
            "The import ran out of memory or disk space. Import fewer files or columns."
        ) from None
    except (duckdb.Error, pa.ArrowException, OSError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise RunoffError(f"The files could not be imported: {cause}.") from error


def run(
    source: Sequence[Path] | pd.DataFrame, folder: Path, given: Mapping | None, progress: Progress
) -> None:
    try:
        # Scratch files lie beside the result: the system's temporary folder may be small, or in memory.
        with scratch_folder(folder) as scratch, open_database(scratch) as database:
            progress("Opening the files", 0)
            remarks = Remarks()
            tables = (
                [frame_table(source)]
                if isinstance(source, pd.DataFrame)
                else find_tables(source, scratch, remarks, progress=portion(progress, 0, 0.05))
            )
            info = _import(draft(tables, given), database, folder, remarks, progress)
            if isinstance(source, pd.DataFrame):
                info = info.model_copy(update={"files": []})
            (folder / INFO_FILE).write_text(info.model_dump_json(indent=2), encoding="utf-8")
    except BaseException:
        for name in (*(f"{table}.parquet" for table in TABLES), INFO_FILE):
            (folder / name).unlink(missing_ok=True)
        raise
    progress("Imported", 1)


def _import(
    found: Draft, database: Database, folder: Path, remarks: Remarks, progress: Progress
) -> PanelInfo:
    plan = arrange(found, remarks)
    views = stage_views(database, plan, progress=portion(progress, 0.05, 0.3))
    sources = read_sources(*views, plan.mapping, remarks, portion(progress, 0.3, 0.4))
    mapping = sources.mapping

    with closing(Ledger(database, folder / "rejected.parquet")) as ledger:
        cut = Cutter(sources, ledger)
        series = [
            each
            for macro, tables in plan.macro
            for each in read_series(database, macro, tables, sources, cut.dated, remarks)
        ]
        covariates = Covariates(sources, series)
        covariates.check_named(found.layout)
        remarks.warnings += unmatched_filter_values(mapping, covariates.readers)
        for reason in dict.fromkeys(reason for _, reason in database.skipped):
            ledger.reject(reason, np.array([place for place, each in database.skipped if each == reason]))
        spool = Spool(database.scratch, covariates.kept, covariates.blanks_count)
        _cut_all(sources, cut, covariates, spool, ledger, portion(progress, 0.4, 0.85))
    report.refuse_misreadings(mapping, cut.tally, ledger, spool)

    progress("Looking for look-ahead", 0.85)
    readers = {name: reader for name, reader in covariates.kept.items() if name in spool.filled}
    columns = describe(readers, covariates.made, spool, mapping, remarks)
    spool.write(folder, list(readers), covariates.readers.get(mapping.fold or ""), portion(progress, 0.87, 1))

    outcomes = np.bincount(spool.outcomes(), minlength=len(OUTCOMES))
    dated = bool(mapping.named("date", "origination", "first_payment"))
    info = PanelInfo(
        source=found.source,
        files=database.files,
        unit=mapping.unit or "month",
        calendar=("dates" if cut.dated else "numbers") if dated else None,
        exact_times=spool.fractional,
        weighted=spool.weighted,
        simulated=bool(mapping.simulated),
        loans=int(outcomes.sum()),
        rows=spool.rows,
        outcomes=dict(zip(OUTCOMES, outcomes.tolist(), strict=True)),
        columns=columns,
        exclusions=[
            Exclusion(reason=reason, rows=rows) for reason, rows in sorted(ledger.counts.items()) if rows
        ],
        mapping=frozen(mapping, columns, readers, list(covariates.made)).to_toml(),
    )
    report.report_rows(database, ledger, remarks)
    report.report_histories(mapping, info, cut, spool, remarks)
    report.report_columns(
        mapping, columns, [name for name in covariates.kept if name not in readers], series, remarks
    )
    return info.model_copy(update={"warnings": remarks.warnings, "notes": remarks.notes})


def _cut_all(
    sources: Sources, cut: Cutter, covariates: Covariates, spool: Spool, ledger: Ledger, progress: Progress
) -> None:
    mapping = sources.mapping
    done, total = 0, count_rows(sources.history)
    progress("Building the histories", 0)
    with closing(batches(sources, ledger, splits_rows=bool(mapping.macro))) as stream:
        for batch in stream:
            done += len(batch.loan)
            if histories := cut(batch):
                known = Known.of(histories, period_by_period=bool(mapping.macro))
                covariates.fill(known)
                chosen = np.ones(len(histories.batch.ids), bool)
                rows = np.bincount(histories.batch.loan[histories.at_risk], minlength=len(chosen))
                for reason, passes in tests_of_loans(known, mapping, covariates.readers).items():
                    ledger.counts[reason] += int(
                        (np.ones_like(rows) if mapping.wide else rows)[chosen & ~passes].sum()
                    )
                    chosen &= passes
                shares = outcome_shares(mapping.sample)[histories.loans["outcome"]]
                spool.add(known, chosen, histories.loans["weight"] / shares)
            progress("Building the histories", done / total)
