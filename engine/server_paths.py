"""Which of the machine's files may be read. A server that a team shares reads those of one folder, or none.

The rule is in the environment, so that jobs' processes inherit it.
"""

import os
from contextlib import suppress
from pathlib import Path

from engine.errors import RunoffError

ONLY_FOLDER = "RUNOFF_ONLY_FOLDER"
"""The variable that names the one folder allowed. Set and empty, it allows none."""
_WORKSPACE = "RUNOFF_HOME"


def limit(folder: Path | None, workspace: Path) -> None:
    """For this process and those that it starts."""
    os.environ[ONLY_FOLDER], os.environ[_WORKSPACE] = str(folder or ""), str(workspace)


def limited() -> bool:
    return ONLY_FOLDER in os.environ


def only_folder() -> Path | None:
    return Path(folder).absolute() if (folder := os.environ.get(ONLY_FOLDER)) else None


def typed_path(text: str) -> Path:
    """A path as a user typed it, checked. Under a limit, one that is not absolute starts from the folder."""
    folder = only_folder()
    if limited() and folder is None:
        raise RunoffError("This Runoff reads no path on its server. Upload the file.")
    with suppress(OSError, ValueError, RuntimeError):
        path = _inside(folder / text, folder) if folder else Path(text).expanduser().resolve()
        if path and path.exists():
            return path
    # What lies outside gets the same words as what is not there, so they tell nothing of it.
    place = f"in {str(folder)!r}, the one folder that this Runoff may read" if folder else None
    raise RunoffError(f"There is no file or folder at {text!r} {place or 'on the machine that runs Runoff'}.")


def check_readable(path: Path) -> None:
    """Just before a file is read. Uploaded files are in the workspace, so that is allowed too."""
    roots = [root for root in (os.environ.get(ONLY_FOLDER), os.environ.get(_WORKSPACE)) if root]
    if limited() and not any(_inside(path, Path(root).absolute()) for root in roots):
        raise RunoffError(f"{path.name!r} is outside what this Runoff may read on its server.")


def check_entry(path: Path, name: str) -> None:
    """For what was found by listing a folder. To leave it out in silence would be to lose loans."""
    folder = only_folder()
    if limited() and not (folder and _inside(path, folder)):
        raise RunoffError(
            f"{name!r} is a link that leads out of the folder that this Runoff may read. "
            "Name the other files one by one, or have the link removed."
        )


def _inside(path: Path, folder: Path) -> Path | None:
    """Where the path leads, if it is within the folder both as written and with its links followed."""
    with suppress(OSError, ValueError, RuntimeError):
        written, real_folder = path.absolute(), folder.resolve()
        # As written first: merely to look at another path could reach a network share. And after a link,
        # ".." is not where it seems to be.
        if ".." not in written.parts and any(map(written.is_relative_to, (folder, real_folder))):
            real = written.resolve()
            return real if real.is_relative_to(real_folder) else None
    return None
