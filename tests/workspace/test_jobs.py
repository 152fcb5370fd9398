import io
import json
import time

import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

import engine
from benchmarks.books import fixed_book
from engine import atomic
from engine.cli.commands import app
from engine.workspace import uploads, worker
from engine.workspace.jobs import Job, Request, list_jobs, start_job
from engine.workspace.status import Reporter

ENDLESS = engine.Spec(sampler=engine.Sampler(method="independence", draws=100_000, thin=5))


@pytest.fixture
def workspace():
    workspace = engine.Workspace()
    workspace.add_panel("book", engine.read_panel(fixed_book(5000, 2)))
    yield workspace
    for job in list_jobs(workspace):
        job.cancel()


def wait_for(condition, pause=0.05):
    for _ in range(int(120 / pause)):
        if found := condition():
            return found
        time.sleep(pause)
    raise TimeoutError


def ending(job):
    return wait_for(lambda: not (status := job.status()).under_way and status)


def process_of(job):
    return psutil.Process(json.loads((job.folder / "owner.json").read_text())["pid"])


def test_a_fit_is_found_again_and_stores_its_run(workspace):
    start_job(workspace, Request(kind="fit", title="A fit", data="data-1"))
    (job,) = list_jobs(engine.Workspace())
    status = ending(job)
    assert (status.state, status.run) == ("finished", "run-1")
    assert workspace.run("run-1").converged


def test_a_fit_shows_time_left_and_can_be_cancelled(workspace):
    job = start_job(workspace, Request(kind="fit", title="A fit", data="data-1", spec=ENDLESS))
    status = wait_for(lambda: (status := job.status()).expected_end and status)
    assert status.stage.startswith("Sampling prepayment")
    assert 0 < status.done < 1
    process = process_of(job)
    job.cancel()
    assert job.status().state == "cancelled"
    wait_for(lambda: not process.is_running())
    assert workspace.runs() == ([], [])


def test_a_job_killed_before_it_has_loaded_shows_as_interrupted(workspace):
    job = start_job(workspace, Request(kind="fit", title="A fit", data="data-1", spec=ENDLESS))
    process_of(job).kill()
    assert ending(job).state == "interrupted"


def test_a_killed_job_is_resumed_from_the_command_line_to_the_same_draws(workspace, tmp_path):
    spec = engine.Spec(sampler=engine.Sampler(method="independence", draws=500, thin=12))
    job = start_job(workspace, Request(kind="fit", title="A fit", data="data-1", spec=spec))
    wait_for(lambda: job.status().stage.startswith("Sampling default"), pause=0.002)
    process_of(job).kill()
    assert ending(job).state == "interrupted"
    assert workspace.runs() == ([], [])
    assert "interrupted" in CliRunner().invoke(app, ["jobs"]).stdout

    (tmp_path / "spec.toml").write_text(spec.to_toml())
    result = CliRunner().invoke(app, ["fit", "book", str(tmp_path / "spec.toml"), "--json"])
    assert "Resuming an interrupted fit" in result.stderr
    resumed = workspace.run(json.loads(result.stdout)["run"]).posterior
    np.testing.assert_equal(resumed.draws, engine.fit(workspace.panel("book"), spec).posterior.draws)
    assert list_jobs(workspace) == []
    assert list((workspace.folder / "checkpoints").iterdir()) == []


def test_bad_input_fails_with_its_message(workspace):
    status = ending(
        start_job(
            workspace, Request(kind="fit", title="A fit", data="data-1", spec=engine.Spec(covariates=["x7"]))
        )
    )
    assert status.state == "failed"
    assert "no column 'x7'" in status.error


def test_an_import_removes_its_upload_but_never_the_users_file(workspace, tmp_path):
    text = fixed_book(40, 1).to_csv(index=False).encode()
    (tmp_path / "mine.csv").write_bytes(text)
    (uploaded,) = uploads.spool(workspace, [("../../my book.csv", io.BytesIO(text))])
    assert uploaded.resolve().is_relative_to(workspace.folder / "uploads")
    for path in (uploaded, tmp_path / "mine.csv"):
        status = ending(
            start_job(workspace, Request(kind="import", title="An import", data="new", files=[path]))
        )
        assert workspace.panel(status.data).info.loans == 40
    assert not uploaded.exists()
    assert (tmp_path / "mine.csv").exists()


def test_time_left_follows_the_pace_of_the_present_stage():
    now, reports = [100.0], []
    reporter = Reporter(reports.append, lambda: now[0])
    for now[0], stage, done in [(100, "Preparing", 0), (160, "Sampling", 0.2), (170, "Sampling", 0.4)]:
        reporter(stage, done)
    assert [status.expected_end for status in reports] == [None, None, pytest.approx(200)]


@pytest.mark.parametrize("stored", [True, False])
def test_a_fit_killed_while_storing_has_finished_only_if_its_own_run_is_there(workspace, monkeypatch, stored):
    def killed(draft, destination):
        if stored:
            publish(draft, destination)
        raise KeyboardInterrupt

    spec, publish = engine.Spec(model="aalen_johansen"), atomic.publish
    job = Job(workspace.area("jobs") / "killed")
    job.folder.mkdir()
    request = Request(kind="fit", title="A fit", data="data-1", spec=spec)
    (job.folder / "request.json").write_text(request.model_dump_json())
    with monkeypatch.context() as patch:
        patch.setattr(atomic, "publish", killed)
        with pytest.raises(KeyboardInterrupt):
            worker.main(str(workspace.folder), job.id)
    assert workspace.fit("book", spec) == ("run-2" if stored else "run-1")
    status = job.status()
    assert (status.state, status.data, status.run) == (
        ("finished", "data-1", "run-1") if stored else ("interrupted", None, None)
    )
