"""On a real scheduler and real workers, on loopback."""

import socket
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from distributed import Client

import engine
from benchmarks.loopback import loopback
from dashboard.widgets import jobs
from engine import ProjectionSpec, RunoffError, Sampler, Spec, ValidationSpec
from engine.cluster import connection
from engine.cluster.spread import spread
from engine.workspace import assessments
from tests.pages.test_pages import labelled, opened, text_of

COVARIATES = ["credit_score", "rate_incentive"]
BRIEF = Sampler(method="independence", draws=100)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with loopback(tmp_path_factory.mktemp("dask"), 2) as made:
        yield made


@pytest.fixture
def dead_address():
    """A port of our own on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


@contextmanager
def keeping_busy(cluster, *, workers=2):
    """Fails unless so many workers did some of the work."""
    with Client(cluster.address, set_as_default=False) as client:
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        yield
        after = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(after[worker] > before[worker] for worker in after) >= workers


def on(address, run):
    spec = run.spec.model_copy(update={"scheduler": address})
    return engine.Run(run.info.model_copy(update={"spec": spec}), run.model, run.posterior, run.tables)


def test_the_posterior_is_that_of_one_machine_also_when_a_worker_is_killed(cluster, book_panel, book_run):
    spec = Spec(scheduler=cluster.address)
    with keeping_busy(cluster):
        calm = engine.fit(book_panel, spec)
    assert calm.converged
    assert calm.info.convergence.device == "cluster"
    for name, draws in book_run.posterior.draws.items():
        # Rounding differs with the order of the sums, and can turn a rare proposal's fate.
        assert np.isclose(calm.posterior.draws[name], draws, rtol=0, atol=1e-4 * draws.std()).mean() > 0.995

    victim = cluster.workers[0]

    def kill_in_mid_pass(stage, done):
        if stage.startswith("Sampling") and done > 0.3 and victim.poll() is None:
            victim.kill()
            victim.wait()

    try:
        shaken = engine.fit(book_panel, spec, progress=kill_in_mid_pass)
        assert victim.poll() is not None
    finally:
        cluster.add_workers(victim.poll() is not None)
    np.testing.assert_equal(shaken.posterior.draws, calm.posterior.draws)


@pytest.mark.parametrize("model", ["competing_risks", "cox", "fractional_logit"])
@pytest.mark.long
def test_folds_on_workers_give_the_same_metrics(cluster, book_panel, model):
    sampler = BRIEF if model == "competing_risks" else Sampler()
    run = engine.fit(book_panel, Spec(model=model, covariates=COVARIATES, sampler=sampler))
    folds = ValidationSpec(split="folds", folds=2)
    with keeping_busy(cluster):
        theirs = engine.validate(on(cluster.address, run), book_panel, folds)
    ours = engine.validate(run, book_panel, folds)
    pd.testing.assert_frame_equal(theirs.tables["metrics"], ours.tables["metrics"], rtol=1e-4)


def test_scores_and_projections_on_workers_are_the_same(cluster, book_panel, book_run):
    there, year = on(cluster.address, book_run), ProjectionSpec(horizon=12)
    with keeping_busy(cluster):
        chances = engine.predict(there, book_panel)
    with keeping_busy(cluster):
        flows = engine.project(there, book_panel, spec=year).cash_flows(intervals=True)
    pd.testing.assert_frame_equal(chances, engine.predict(book_run, book_panel))
    pd.testing.assert_frame_equal(
        flows, engine.project(book_run, book_panel, spec=year).cash_flows(intervals=True)
    )


def test_challengers_are_fitted_on_workers_and_stored_here(cluster, book_panel, monkeypatch):
    workspace = engine.Workspace()
    workspace.add_panel("book", book_panel)
    spec = Spec(model="fractional_logit", covariates=COVARIATES, scheduler=cluster.address)
    run = workspace.find_run(workspace.fit("book", spec))
    with keeping_busy(cluster):
        assert assessments.fit_challengers(workspace, run) == []
    fitted = assessments.challengers_of(workspace, run)
    assert set(fitted) == {"constant_smm", "smm_by_age"}
    here = engine.fit(book_panel, fitted["smm_by_age"].info.spec.model_copy(update={"scheduler": None}))
    assert workspace.run(fitted["smm_by_age"].id).model == here.model


def test_a_refusal_on_a_worker_arrives_as_it_was_raised(cluster):
    def refuse(item):
        raise RunoffError(f"No {item}.")

    with pytest.raises(RunoffError, match=r"^No 1\.$"):
        list(spread(refuse, [1, 2], cluster.address))


def test_an_unreachable_scheduler_stops_a_fit_but_not_a_stored_run(
    dead_address, book_panel, book_run, caplog
):
    with pytest.raises(RunoffError, match=f"The scheduler at {dead_address} cannot be reached"):
        engine.fit(book_panel, Spec(scheduler=dead_address))
    chances = engine.predict(on(dead_address, book_run), book_panel, 3)
    pd.testing.assert_frame_equal(chances, engine.predict(book_run, book_panel, 3))
    engine.predict(on(dead_address, book_run), book_panel, 3)
    assert caplog.text.count("The work goes on, on this machine") == 1  # it is not tried again at once


def test_a_worker_with_another_runoff_is_named(cluster, monkeypatch):
    class Newer:
        @staticmethod
        def version(name):
            import sys

            return "0.0.1" if "pytest" not in sys.modules else "9.9"

    monkeypatch.setattr(connection, "metadata", Newer)
    with pytest.raises(RunoffError, match=r"has Runoff 0\.0\.1\. Install Runoff 9\.9"):
        connection.describe_cluster(cluster.address)


def test_only_the_configured_scheduler_is_used(cluster, dead_address, book_panel, book_run, monkeypatch):
    for only, words in ((dead_address, "only the scheduler at"), ("", "no scheduler")):
        monkeypatch.setenv("RUNOFF_ONLY_SCHEDULER", only)
        with pytest.raises(RunoffError, match=f"may use {words}"):
            engine.fit(book_panel, Spec(scheduler=cluster.address))
    with pytest.raises(AssertionError), keeping_busy(cluster, workers=1):
        engine.predict(on(cluster.address, book_run), book_panel, 3)


@pytest.mark.parametrize("text", ["dask", "http://dask:8786", "tcp://dask:99999", "tcp://a b:1", ""])
def test_what_is_not_an_address_is_refused(text):
    with pytest.raises(RunoffError, match="is not a scheduler's address"):
        Spec.from_dict({"scheduler": text})


def test_the_fit_page_checks_a_cluster_and_launches_on_it(cluster, reference_panel, monkeypatch):
    launched = []
    monkeypatch.setattr(jobs, "start_job", lambda workspace, request: launched.append(request.spec))
    engine.Workspace().add_panel("book", reference_panel)
    app = opened("fit")
    labelled(app.text_input, "Dask scheduler").set_value(cluster.address.removeprefix("tcp://")).run()
    labelled(app.button, "Check the cluster").click().run()
    assert "2 workers with 2 threads" in app.success[0].value
    assert "Loans are sent to its workers" in text_of(app)
    labelled(app.button, "Launch the fit").click().run()
    assert launched[0].scheduler == cluster.address
