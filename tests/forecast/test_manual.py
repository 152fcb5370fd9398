from pathlib import Path

import engine
from engine.workspace.projections import read_scenario
from tests.test_docs import blocks


def test_the_examples_of_what_ifs_and_projections_run(book_run, book_panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind in ("toml", "csv"):
        Path(f"slump.{kind}").write_text(blocks("portfolio.md", kind)[0])
    names = {"engine": engine, "run": book_run, "panel": book_panel}
    for page in ("what-if.md", "portfolio.md"):
        exec(blocks(page, "python")[0], names)
    assert names["slump"].change_from(names["base"]).loc["expected_loss", "lower"] > 0
    assert [move.how for move in read_scenario(Path("slump.csv")).moves] == ["add", "set"]
