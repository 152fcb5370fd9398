import os
from pathlib import Path

import jax
import pytest

import engine
from tests.books import REFERENCE

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """One for each test process, so that none reads an entry that another is still writing."""
    with pytest.MonkeyPatch.context() as patch:
        folder = str(tmp_path_factory.mktemp("jax"))
        patch.setenv("JAX_COMPILATION_CACHE_DIR", folder)
        jax.config.update("jax_compilation_cache_dir", folder)
        yield


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Keep every test out of the user's own workspace."""
    monkeypatch.setenv("RUNOFF_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(scope="session")
def real_data():
    """The folder of real loan files, which may not be shipped."""
    folder = Path(os.environ.get("RUNOFF_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real loan files are not here; RUNOFF_TEST_DATA names their folder")
    return folder


@pytest.fixture(scope="session")
def reference_panel():
    return engine.read_panel(REFERENCE / "hazard_panel.csv.gz")


@pytest.fixture(scope="session")
def book_panel():
    """A small simulated mortgage book, with terms, dates, a category and moving covariates."""
    return engine.read_panel(engine.simulate_book(1500, seed=1))


@pytest.fixture(scope="session")
def book_run(book_panel):
    """One real fit, shared by the tests that only read a run."""
    return engine.fit(book_panel)
