"""A journal only grows, so whenever a fit is killed it leaves some first part of its whole journal."""

import os
import time

import numpy as np
import pytest

import engine
from benchmarks.books import fixed_book
from engine import Spec, Workspace
from engine.workspace import checkpoints
from tests.curtailment_books import smm_table

BRIEF = Spec(sampler={"draws": 50, "method": "independence"})
FITS = {
    "independence": (lambda: fixed_book(300, 2), Spec(sampler={"draws": 600, "method": "independence"}), 5),
    "weighted": (lambda: fixed_book(300, 1).assign(weight=[1, 3] * 150), BRIEF, 2),
    "gibbs": (lambda: fixed_book(300, 1), Spec(events=["prepay"], sampler={"method": "gibbs"}), 3),
    "curtailment": (lambda: smm_table(60, 5), BRIEF.model_copy(update={"model": "curtailment"}), 3),
    "laplace": (
        lambda: engine.simulate_book(40, model="joint", seed=5),
        Spec(model="joint", outcomes=["y1"], sampler={"draws": 75}),
        3,
    ),
}


class Killed(BaseException):
    pass


def stop_before_saving(stage, done):
    if stage == "Saving the run":
        raise Killed


def unfinished(workspace, data, spec):
    """The journal of a fit that did all but store its run."""
    before = journals(workspace)
    with pytest.raises(Killed):
        workspace.fit(data, spec, progress=stop_before_saving)
    (path,) = journals(workspace) - before or before
    return path


def journals(workspace):
    return set((workspace.folder / "checkpoints").glob("*"))


def resumes(workspace, data, spec):
    stages = []
    workspace.fit(data, spec, progress=lambda stage, done: stages.append(stage))
    return checkpoints.RESUMING in stages


@pytest.fixture(scope="module")
def panel():
    return engine.read_panel(fixed_book(200, 1))


@pytest.fixture
def workspace(panel):
    workspace = Workspace()
    workspace.add_panel("book", panel)
    return workspace


@pytest.mark.parametrize("name", FITS)
def test_a_fit_resumes_from_any_moment_to_the_same_draws(name, monkeypatch):
    (book, spec, moments), workspace, runs = FITS[name], Workspace(), []
    workspace.add_panel("book", engine.read_panel(book()))
    unbroken = engine.fit(workspace.panel("book"), spec)
    path = unfinished(workspace, "book", spec)
    whole = path.read_bytes()

    def store(data, run):
        assert path.stat().st_size == len(whole), "something was worked out twice"
        runs.append(run)

    monkeypatch.setattr(workspace, "_add_run", store)
    for size in np.random.default_rng(0).uniform(np.arange(moments), 1 + np.arange(moments)) / moments:
        path.write_bytes(whole[: int(size * len(whole))])
        workspace.fit("book", spec)
        resumed = runs.pop()
        np.testing.assert_equal(vars(resumed.posterior), vars(unbroken.posterior))
        assert resumed.info.convergence == unbroken.info.convergence
        assert journals(workspace) == set()


def test_a_checkpoint_serves_no_other_data_spec_or_version(workspace, panel, monkeypatch):
    path = unfinished(workspace, "data-1", BRIEF)
    assert not resumes(workspace, "data-1", BRIEF.model_copy(update={"priors": "paper"}))
    assert not resumes(workspace, workspace.add_panel("book", panel), BRIEF)
    with monkeypatch.context() as patch:
        versions = checkpoints.library_versions() | {"numpy": "9.9"}
        patch.setattr(checkpoints, "library_versions", lambda: versions)
        assert not resumes(workspace, "data-1", BRIEF)
    assert journals(workspace) == {path}
    assert resumes(workspace, "data-1", BRIEF)
    assert journals(workspace) == set()


def test_checkpoints_go_with_age_or_with_their_data(workspace):
    old = unfinished(workspace, "book", BRIEF)
    os.utime(old, (time.time() - (checkpoints.DAYS_KEPT + 1) * 24 * 3600,) * 2)
    recent = unfinished(workspace, "book", BRIEF.model_copy(update={"holdout": 0.1}))
    assert journals(workspace) == {recent}
    checkpoints.forget_data(workspace.folder, "data-11")
    assert journals(workspace) == {recent}
    checkpoints.forget_data(workspace.folder, "data-1")
    assert journals(workspace) == set()


def test_the_same_fit_twice_at_once_has_two_journals(workspace):
    path, inner = unfinished(workspace, "book", BRIEF), []

    def meanwhile(stage, done):
        if not inner:
            inner.append(resumes(workspace, "book", BRIEF))
            assert path.exists()

    workspace.fit("book", BRIEF, progress=meanwhile)
    assert inner == [False]
    np.testing.assert_equal(workspace.run("run-1").posterior.draws, workspace.run("run-2").posterior.draws)
