import json
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import engine
from benchmarks.books import fixed_book
from engine import RunoffError, Workspace
from engine.inference.posterior import Posterior


@pytest.fixture
def panel():
    return engine.read_panel(fixed_book(300, 1))


def test_a_saved_run_comes_back_whole(book_run, book_panel, tmp_path):
    engine.save_run(book_run, tmp_path / "run")
    loaded = engine.load_run(tmp_path / "run")
    assert (loaded.info, loaded.model) == (book_run.info, book_run.model)
    pd.testing.assert_frame_equal(
        engine.predict(loaded, book_panel), engine.predict(book_run, book_panel), check_exact=True
    )
    for name, values in book_run.posterior.stats.items():
        np.testing.assert_array_equal(loaded.posterior.stats[name], values, strict=True)
    assert loaded.tables.keys() == book_run.tables.keys()
    assert engine.Spec.read(tmp_path / "run" / "spec.toml") == book_run.spec
    assert {path.suffix for path in (tmp_path / "run").iterdir()} == {".json", ".toml", ".nc", ".parquet"}
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    assert (record["format"], record["spec"]["sampler"]["seed"], len(record["data"]["fingerprint"])) == (
        1,
        0,
        64,
    )
    assert {"runoff", "jax", "numpyro", "arviz"} < record["versions"].keys()
    with pytest.raises(RunoffError, match="already exists"):
        engine.save_run(book_run, tmp_path / "run")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_arviz_opens_the_posterior_under_our_names(book_run, tmp_path):
    engine.save_run(book_run, tmp_path / "run")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        theirs = arviz.summary(arviz.from_netcdf(tmp_path / "run" / "posterior.nc"), round_to="none")
    ours = engine.summarize(book_run).loc[theirs.index]
    assert len(theirs) == len(book_run.posterior.draws)
    for figure in ("mean", "sd", "r_hat", "ess_bulk", "mcse_mean"):
        np.testing.assert_allclose(ours[figure], theirs[figure].astype(float), rtol=1e-6)


def test_awkward_names_survive_netcdf(tmp_path):
    names = ["a.mu", "a.theta[x[0]]", "a.theta[a/b é=<1>]", "a.theta[007]"]
    posterior = Posterior(
        {name: np.full((2, 3), float(at)) for at, name in enumerate(names)}, {"lp": np.zeros((2, 3))}
    )
    posterior.write(tmp_path / "draws.nc")
    assert {name: values[0, 0] for name, values in Posterior.read(tmp_path / "draws.nc").draws.items()} == {
        name: at for at, name in enumerate(names)
    }


def test_a_stored_panel_has_the_fingerprint_of_the_one_in_memory(book_panel):
    workspace = Workspace()
    workspace.add_panel("book", book_panel)
    names = ["state", "current_ltv", "dti"]
    assert (
        workspace.panel("book").fingerprint(names)
        == book_panel.fingerprint(names)
        != book_panel.fingerprint(names[:2])
    )


def test_a_name_passes_to_a_new_import_and_old_runs_keep_their_data(panel):
    workspace = Workspace()
    first = workspace.add_panel("book", panel)
    run = workspace.fit("book")
    workspace.add_panel("book", engine.read_panel(fixed_book(120, 1)))
    assert workspace.panel("book").info.loans == 120
    assert workspace.run(run).info.data.id == first
    assert workspace.panel(first).info.loans == 300


def test_a_name_is_never_a_path(panel, home):
    workspace = Workspace()
    workspace.add_panel("../../outside", panel)
    assert workspace.panel("../../outside").info.loans == 300
    assert [path.name for path in home.parent.iterdir()] == ["home"]
    for name in ("", "a\nb", "data-7", "x" * 81):
        with pytest.raises(RunoffError, match="name"):
            workspace.add_panel(name, panel)
    with pytest.raises(RunoffError, match="no run"):
        workspace.run("../datasets/data-1")


def test_a_failed_write_leaves_nothing(panel, home, monkeypatch):
    workspace = Workspace()
    workspace.add_panel("book", panel)

    def full_disk(self, path):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(Posterior, "write", full_disk)
    with pytest.raises(RunoffError, match="disk is full"):
        workspace.fit("book")
    assert workspace.runs() == ([], [])
    assert not list((home / "drafts").iterdir())


def test_writers_at_the_same_moment_get_different_numbers(panel):
    workspace = Workspace()
    with ThreadPoolExecutor(8) as pool:
        ids = list(pool.map(lambda number: workspace.add_panel(f"book {number}", panel), range(16)))
    assert [workspace.find_data(each).name for each in ids] == [f"book {number}" for number in range(16)]


def test_a_damaged_run_hides_no_other(book_run, home):
    workspace = Workspace()
    for number in (1, 2, 3):
        engine.save_run(book_run, home / "runs" / f"run-{number}")
    (home / "runs" / "run-1" / "run.json").write_text("{")
    (home / "runs" / "run-2" / "posterior.nc").write_bytes(b"cut")
    runs, faults = workspace.runs()
    assert [each.id for each in runs] == ["run-3"]
    assert "run-1" in faults[1]
    with pytest.raises(RunoffError, match="damaged"):
        workspace.run("run-2")


def test_a_newer_workspace_is_refused_untouched(home):
    home.mkdir()
    (home / "workspace.json").write_text('{"format": 2}')
    with pytest.raises(RunoffError, match="format 2"):
        Workspace()
    assert [path.name for path in home.iterdir()] == ["workspace.json"]
