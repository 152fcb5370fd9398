"""Kill jobs, or fill their disk, at seeded moments: python -m tests.workspace.mishaps FOLDER [SMALL_DISK].

Each job is a fork of this process, which has loaded the engine, so a death costs only the work before it.
The assertions are here, and it prints how the jobs ended.
"""

import contextlib
import importlib
import json
import os
import resource
import shutil
import signal
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.books import fixed_book
from engine import Spec, Workspace
from engine.workspace import worker
from engine.workspace.jobs import Request, own_job, start_job, statuses

SPEC = Spec(events=["prepay"], sampler={"draws": 300, "method": "independence"})
LOANS, KILLS, FILLS = 1500, 16, 6
CHANGES = {"os.rename", "os.remove", "os.mkdir", "os.rmdir", "fcntl.flock"}
SLOW_TO_LOAD = ("engine.data.importing.pipeline", "engine.inference.arviz_bridge", "h5netcdf", "h5py")


def in_child(work, *arguments):
    """What it returned, or None if it was killed."""
    read, write = os.pipe()
    if not (child := os.fork()):
        try:
            os.write(write, json.dumps(work(*arguments)).encode())
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    os.close(write)
    with open(read, "rb") as pipe:  # noqa: PTH123
        answer = pipe.read()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) in (0, -signal.SIGKILL)
    return json.loads(answer or "null")


def carry_out(workspace, request, mishap=lambda: None):
    with own_job(workspace, request) as job:
        mishap()
        worker.main(str(workspace.folder), job.id)
        return job.status().model_dump()


def die_at(moment, workspace, request):
    """Just before that change to the file system. Left alive, it returns how many there were."""
    changes = [0]

    def watch(event, arguments):
        if event in CHANGES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
            changes[0] += 1
            if changes[0] == moment:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    assert carry_out(workspace, request)["state"] == "finished"
    return changes[0]


def check_whole(workspace, checked):
    """Whatever is stored is the same as the first of its kind, which nothing disturbed."""
    (datasets, data_faults), (runs, run_faults) = workspace.datasets(), workspace.runs()
    assert data_faults + run_faults == []
    for each in {each.id for each in datasets} - set(checked):
        assert workspace.panel(each).fingerprint(["x0"]) == workspace.panel("data-1").fingerprint(["x0"])
    for each in {each.id for each in runs} - set(checked):
        np.testing.assert_equal(vars(workspace.run(each).posterior), vars(workspace.run("run-1").posterior))
    return [each.id for each in (*datasets, *runs)]


def kill_jobs(workspace, requests):
    endings, checked = Counter(), []
    for request in requests:
        changes = in_child(die_at, None, workspace, request)
        for moment in seeded(changes):
            in_child(die_at, int(moment), workspace, request)
            states = [status.state for status in statuses(workspace).values()]
            assert set(states) <= {"interrupted", "finished"}, states
            endings[f"{request.kind} interrupted"] += "interrupted" in states
            checked = in_child(check_whole, workspace, checked)
        assert in_child(carry_out, workspace, request)["state"] == "finished"
        assert not any(status.cut_short for status in statuses(workspace).values())
    in_child(check_whole, workspace, checked)
    assert not [*workspace.folder.glob("drafts/*"), *workspace.folder.glob("checkpoints/*")]
    return endings


def seeded(changes):
    """A moment from each stretch of the job, in no order."""
    random = np.random.default_rng(0)
    return random.permutation([random.choice(part) for part in np.array_split(1 + np.arange(changes), KILLS)])


def kill_launcher(workspace, request):
    def launch_and_die():
        start_job(workspace, request)
        os.kill(os.getpid(), signal.SIGKILL)

    earlier = set(statuses(workspace))
    in_child(launch_and_die)
    (job,) = set(statuses(workspace)) - earlier
    for _ in range(2400):
        if job.status().state in ("finished", "failed"):
            break
        time.sleep(0.05)
    return {f"orphan {job.status().state}": 1}


def fill_disk(workspace, requests, leave):
    """`leave(room)` lets only so much more be written. A job needs room for several times what it stores."""
    endings = Counter()
    for request, folder in zip(requests, ("datasets/data-1", "runs/run-1"), strict=True):
        assert in_child(carry_out, workspace, request)["state"] == "finished"
        stored = sum(path.stat().st_size for path in (workspace.folder / folder).iterdir())
        for room in [
            0,
            *np.random.default_rng(0).uniform(0, stored / FILLS) + np.arange(FILLS) * stored / FILLS,
        ]:
            status = in_child(carry_out, workspace, request, lambda room=room: leave(int(room)))
            (workspace.folder / "filler").unlink(missing_ok=True)
            assert status["state"] == "finished" or status["error"].startswith("The disk is full"), status
            assert status["disk_full"] == (status["state"] == "failed")
            endings[f"{request.kind} {status['state']}"] += 1
            assert not [*workspace.folder.glob("drafts/*")]
        assert in_child(carry_out, workspace, request)["state"] == "finished"
    in_child(check_whole, workspace, [])
    return endings


def limit_files(room):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))


def main(folder, small_disk=None):
    for name in SLOW_TO_LOAD:
        importlib.import_module(name)
    fixed_book(LOANS, 2).to_csv(book := Path(folder) / "book.csv", index=False)
    requests = [
        Request(kind="import", title="An import", data="book", files=[book]),
        Request(kind="fit", title="A fit", data="data-1", spec=SPEC),
    ]

    def fill(room):
        with contextlib.suppress(OSError):
            (Path(small_disk) / "filler").write_bytes(bytes(shutil.disk_usage(small_disk).free - room))

    if small_disk:
        endings = {"full": fill_disk(Workspace(small_disk), requests, fill)}
    else:
        workspace = Workspace(Path(folder) / "killed")
        endings = {
            "killed": {**kill_jobs(workspace, requests), **kill_launcher(workspace, requests[0])},
            "full": fill_disk(Workspace(Path(folder) / "limited"), requests, limit_files),
        }
    print(json.dumps(endings))


if __name__ == "__main__":
    main(*sys.argv[1:])
