"""Several at work in one workspace."""

import io
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

import engine
from benchmarks.books import fixed_book
from engine import RunoffError, Spec, Workspace, machine
from engine.cli import jobs as commands
from engine.cli.commands import app
from engine.workspace import jobs, owners, queue, uploads
from engine.workspace.jobs import Request, list_jobs, own_job, start_job
from engine.workspace.needs import need_of
from engine.workspace.queue import Need, Ticket, may_start
from tests.workspace.test_jobs import wait_for

HEAVY, LIGHT = Need(4, 10, False), Need(1, 2, True)


@pytest.fixture(scope="module")
def panel():
    return engine.read_panel(fixed_book(1000, 1))


@pytest.fixture
def workspace(panel):
    workspace = Workspace()
    workspace.add_panel("book", panel)
    yield workspace
    for job in list_jobs(workspace):
        job.cancel()


def heavy(seed, **keys):
    spec = Spec(sampler={"method": "independence", "draws": 100_000, "thin": 1000, "seed": seed})
    return Request(kind="fit", title=f"Fit {seed}", data="data-1", spec=spec, **keys)


def light(seed=0):
    return Request(kind="fit", title="A light fit", data="data-1", spec=Spec(sampler={"seed": seed}))


@pytest.mark.parametrize(
    ("others", "own", "cores", "memory_left", "starts"),
    [
        ([], HEAVY, 2, 1, True),
        ([(HEAVY, True)], HEAVY, 7, 99, False),
        ([(HEAVY, True)], HEAVY, 8, 99, True),
        ([(HEAVY, True)], HEAVY, 8, 9, False),
        ([(HEAVY, True), (HEAVY, False)], Need(1, 1, False), 5, 99, False),
        ([(HEAVY, True), (HEAVY, False)], LIGHT, 4, 2, True),
        ([(HEAVY, True)], LIGHT, 4, 1, False),
        ([(LIGHT, True)] * 2, LIGHT, 2, 99, False),
        ([(HEAVY, False), (LIGHT, True)], LIGHT, 4, 9, False),
        ([(HEAVY, False), (LIGHT, True)], LIGHT, 4, 12, True),
        ([(LIGHT, True), (LIGHT, False)], HEAVY, 1, 11, False),
        ([(HEAVY, False)], LIGHT, 4, 11, False),
    ],
    ids=[
        "alone, whatever it needs",
        "too few cores",
        "room for two",
        "too little memory",
        "first come, first served",
        "light passes heavy",
        "light needs memory too",
        "light ones fill the cores",
        "light ones cannot starve a heavy one",
        "unless there is room for both",
        "heavy leaves a waiting light one its memory",
        "an idle machine goes to the first",
    ],
)
def test_who_may_start(others, own, cores, memory_left, starts):
    everyone = [Ticket(Path(), number, *each) for number, each in enumerate([*others, (own, False)])]
    assert may_start(everyone[-1], everyone, cores, memory_left) == starts


def test_needs_follow_the_size_of_the_work(workspace, tmp_path):
    assert need_of(workspace, light()).light
    assert not need_of(workspace, heavy(0)).light
    request = Request(kind="import", title="", files=[tmp_path / "files"])
    (tmp_path / "files").mkdir()
    with (tmp_path / "files" / "book.csv").open("wb") as file:
        assert need_of(workspace, request).light
        file.truncate(200_000_000)
    assert not need_of(workspace, request).light


def test_jobs_wait_in_order_and_a_dead_one_blocks_nobody(workspace, monkeypatch):
    monkeypatch.setenv("RUNOFF_MEMORY_GB", "100")
    monkeypatch.setattr(jobs, "need_of", lambda _, request: Need(10**6, 1, request.title == "A light fit"))
    with ExitStack() as later:
        with own_job(workspace, heavy(0)):
            second, third = (start_job(workspace, heavy(seed)) for seed in (1, 2))
            fourth = later.enter_context(own_job(workspace, heavy(3)))
            assert [job.status().place for job in (second, third, fourth)] == [1, 2, 3]
            with own_job(workspace, light()) as quick:
                assert quick.status().state == "running"
            owners.processes(second.folder)[-1].kill()
            wait_for(lambda: second.status().state == "interrupted")
            assert [(job.status().state, job.status().place) for job in (third, fourth)] == [
                ("waiting", 1),
                ("waiting", 2),
            ]
        wait_for(lambda: third.status().state == "running")
        assert fourth.status().place == 1
        owners.processes(third.folder)[-1].kill()
        assert queue.wait_for_turn(fourth.folder)


def test_a_suspended_job_is_passed(workspace, monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 1)
    with ExitStack() as later:
        with own_job(workspace, heavy(0)):
            silent, eager = (later.enter_context(own_job(workspace, heavy(seed))) for seed in (1, 2))
        os.utime(silent.folder / "waiting.json", (0, 0))
        assert queue.wait_for_turn(eager.folder)
        assert silent.status().state == "waiting"


def test_of_many_at_the_same_moment_only_as_many_run_as_memory_allows(workspace, monkeypatch):
    monkeypatch.setenv("RUNOFF_MEMORY_GB", "2.5")
    monkeypatch.setattr(machine, "cores", lambda: 64)
    monkeypatch.setattr(jobs, "need_of", lambda *_: Need(1, 10**9, True))
    pair, running, most = threading.Barrier(2, timeout=120), set(), []

    def work(seed):
        with own_job(workspace, light(seed)) as job:
            assert queue.wait_for_turn(job.folder)
            running.add(seed)
            pair.wait()
            most.append(len(running))
            pair.wait()
            running.remove(seed)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(8)))
    assert most == [2] * 8


def test_a_command_waits_its_turn_and_says_so(workspace, monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 1)
    monkeypatch.setattr(commands, "note", (notes := []).append)
    with ThreadPoolExecutor(1) as pool:
        with own_job(workspace, light(1)):
            fitting = pool.submit(commands.fit_in_turn, workspace, "book", None, lambda *_: None)
            wait_for(lambda: notes)
            listed = json.loads(CliRunner().invoke(app, ["jobs", "--json"]).stdout)["jobs"]
            assert [(each["state"], each["place"]) for each in listed] == [("running", 0), ("waiting", 1)]
        assert fitting.result() == "run-1"
    assert notes[0].startswith("Waiting its turn, 1st in line")
    assert list_jobs(workspace) == []


def test_a_waiting_job_is_cancelled_by_its_id(workspace):
    with own_job(workspace, heavy(0)), pytest.MonkeyPatch.context() as patch:
        patch.setattr(jobs, "need_of", lambda *_: Need(10**6, 1, False))
        job = start_job(workspace, heavy(1))
        assert "cancelled" in CliRunner().invoke(app, ["jobs", "--cancel", job.id]).stdout
        assert not owners.is_alive(job.folder)
        refused = CliRunner().invoke(app, ["jobs", "--cancel", job.id])
        assert (refused.exit_code, "No job" in refused.stderr) == (2, True)


def test_a_fit_too_large_for_memory_does_not_wait_to_be_told(workspace, monkeypatch):
    with own_job(workspace, heavy(0)) as running:
        monkeypatch.setenv("RUNOFF_MEMORY_GB", "0.1")
        with pytest.raises(RunoffError, match=r"needs about 0\.\d GB of memory, and 0\.1 GB is at hand"):
            start_job(workspace, heavy(1))
        assert list_jobs(workspace) == [running]


def test_a_double_click_in_two_tabs_makes_one_job_and_two_users_make_two(workspace, monkeypatch):
    monkeypatch.setattr(jobs, "need_of", lambda *_: Need(10**6, 1, False))
    with own_job(workspace, heavy(0)), ThreadPoolExecutor(4) as pool:
        authors = ["analyst-1@example.org"] * 3 + ["analyst-2@example.org"]
        started = list(pool.map(lambda author: start_job(workspace, heavy(1, author=author)), authors))
        assert len(set(started[:3])) == 1
        assert len(set(started)) == 2
        started[0].dismiss()
        assert started[0].status().state == "waiting"
        for job in started:
            job.cancel()


def test_a_draft_lasts_exactly_as_long_as_its_maker(workspace):
    code = (
        "import sys, pathlib; from engine.scratch import held_folder\n"
        "with held_folder(pathlib.Path(sys.argv[1])) as folder: print(folder, flush=True); input()"
    )
    command = [sys.executable, "-c", code, workspace.area("drafts")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as maker:
        theirs = Path(maker.stdout.readline().strip())
        with workspace.draft():
            assert theirs.exists()
        for process in [*psutil.Process(maker.pid).children(), maker]:
            process.kill()
    with workspace.draft():
        assert not theirs.exists()
    assert list(theirs.parent.iterdir()) == []


def test_an_upload_stays_while_a_job_needs_it(workspace):
    needed, idle = (uploads.spool(workspace, [("book.csv", io.BytesIO(b"a"))])[0] for _ in range(2))
    for path in (needed, idle):
        os.utime(path.parents[1], (0, 0))
    with own_job(workspace, Request(kind="import", title="An import", data="new", files=[needed])):
        uploads.discard(workspace, [needed])
        uploads.spool(workspace, [])
        assert (needed.exists(), idle.exists()) == (True, False)
    uploads.discard(workspace, [needed])
    assert not needed.exists()
