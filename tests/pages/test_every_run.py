"""Every page, with a run of every model."""

import pytest

from dashboard.pages_index import PAGES
from engine.models.registry import MODELS
from tests.format_1 import copy_to
from tests.pages.test_pages import faults, opened

RUNS = [f"run-{number}" for number in range(1, len(MODELS) + 1)]


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    workspace = copy_to(tmp_path_factory.mktemp("sample") / "workspace")
    assert {workspace.find_run(run).info.spec.model for run in RUNS} == set(MODELS)
    return workspace


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.long
def test_no_page_meets_a_fault(sample, run, monkeypatch):
    monkeypatch.setenv("RUNOFF_HOME", str(sample.folder))
    for page in PAGES:
        app = opened(page, run=run)
        assert (app.query_params["run"], faults(app)) == (run, []), page
