import time

import duckdb
import pandas as pd
import pytest

from engine.data.importing import import_files, staging, tables


def test_progress_moves_within_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "BATCH_ROWS", 10)
    pd.DataFrame({"duration": range(1, 41), "event": "none"}).to_parquet(tmp_path / "loans")
    (folder := tmp_path / "panel").mkdir()
    calls = []
    import_files([tmp_path / "loans"], folder, progress=lambda stage, done: calls.append((done, stage)))
    assert len({done for done, stage in calls if stage == staging.READING}) == 5
    assert [done for done, _ in calls] == sorted(done for done, _ in calls)


def test_a_long_query_reports_progress_and_can_be_stopped(tmp_path):
    def stop(stage, done):
        raise InterruptedError

    began = time.monotonic()
    with staging.open_database(tmp_path) as database:
        with pytest.raises(InterruptedError):
            database.ask_with_progress("SELECT sum(hash(range)) FROM range(100000000000)", stop)
        with pytest.raises(duckdb.Error):
            database.ask_with_progress("SELECT nothing", lambda stage, done: None)
    assert time.monotonic() - began < 30
