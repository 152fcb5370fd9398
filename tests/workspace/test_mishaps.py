"""Real deaths and real failures to write. mishaps.py checks, after each, that all that is stored is whole."""

import errno
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from engine import RunoffError, Workspace
from engine.disk import DiskFull, explaining_full
from engine.workspace import uploads

forks = pytest.mark.skipif(sys.platform != "linux", reason="it forks a process that has loaded NumPy")


def endings(*arguments, within=()):
    command = [*within, sys.executable, "-m", "tests.workspace.mishaps", *arguments]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@forks
def test_nothing_stored_is_harmed_by_a_kill_or_by_a_limit_on_the_size_of_files(tmp_path):
    found = endings(tmp_path)
    assert found["killed"]["import interrupted"] >= 8
    assert found["killed"]["fit interrupted"] >= 8
    assert found["killed"]["orphan finished"] == 1
    assert found["full"]["import failed"] >= 3
    assert found["full"]["fit failed"] >= 3


@forks
@pytest.mark.long
def test_nothing_stored_is_harmed_by_a_small_disk_that_fills(tmp_path):
    """The disk is in a namespace of the test's own, which needs no root."""
    (disk := tmp_path / "disk").mkdir()
    mount = 'mount -t tmpfs -o size=8m small "$0" && exec "$@"'
    within = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, disk]
    if not shutil.which("unshare") or subprocess.run([*within, "true"], capture_output=True).returncode:
        pytest.skip("this system lets no user mount a disk of their own")
    found = endings(tmp_path, disk, within=within)
    assert found["full"]["import failed"] >= 3
    assert found["full"]["fit failed"] >= 3


def test_an_upload_that_fills_the_disk_is_removed():
    class Endless(io.BytesIO):
        def read(self, size=-1):
            raise OSError(errno.EDQUOT, "Disk quota exceeded")

    workspace = Workspace()
    with pytest.raises(DiskFull, match="quota"):
        uploads.spool(workspace, [("first.csv", io.BytesIO(b"a,b")), ("second.csv", Endless())])
    assert list((workspace.folder / "uploads").iterdir()) == []


@pytest.mark.parametrize(
    "error",
    [
        RunoffError("There is no column 'No space left on device'."),
        FileNotFoundError(errno.ENOENT, "No such file", "No space left on device.csv"),
        duckdb.ConversionException("Could not convert 'No space left on device'"),
    ],
)
def test_a_users_words_are_not_taken_for_a_full_disk(error):
    with pytest.raises(type(error)) as raised, explaining_full():
        raise error
    assert raised.value is error
