"""A workspace and run files in format 1, as users have them. Tests work on copies."""

import shutil
from pathlib import Path

from engine import Workspace

SAMPLE = Path(__file__).parent
WITH_LOANS, WITHOUT_LOANS = SAMPLE / "with-loans.runoff", SAMPLE / "without-loans.runoff"


def copy_to(folder):
    return Workspace(shutil.copytree(SAMPLE / "workspace", folder))


def snapshot(folder):
    """Every file's bytes, and when every file and folder last changed."""
    paths = [folder, *folder.rglob("*")]
    return {path: (path.is_file() and path.read_bytes(), path.stat().st_mtime_ns) for path in paths}
