"""Saved outlines, and the logos and templates that they use."""

import hashlib
from datetime import UTC, datetime
from pathlib import Path

from pydantic import Field

from engine import atomic
from engine.errors import RunoffError, suggest
from engine.reporting.pack.outline import Outline
from engine.workspace import trash
from engine.workspace.records import Record, read_record
from engine.workspace.store import Listing, Workspace

_LONGEST_NAME = 80
_FILE = "outline.json"


class SavedOutline(Record, frozen=True):
    id: str = Field("", exclude=True)
    """Its folder's name."""
    name: str
    saved: datetime
    outline: Outline
    author: str = ""


def save_outline(workspace: Workspace, name: str, outline: Outline) -> None:
    """Any other of its name goes to the trash. Its logo and template are copied into the workspace."""
    name = name.strip()
    if not 1 <= len(name) <= _LONGEST_NAME or not name.isprintable():
        raise RunoffError(
            f"An outline's name must be 1 to {_LONGEST_NAME} printable characters, not {name[:100]!r}."
        )
    try:
        kept = {key: keep_file(workspace, path.read_bytes()).name for key, path in outline.files().items()}
    except OSError as error:
        raise RunoffError(f"Cannot read {error.filename!r}: {error.strerror}.") from None
    record = SavedOutline(
        name=name, saved=datetime.now(UTC), outline=outline.changed(**kept), author=workspace.author
    )
    earlier = _named(workspace, name)
    with workspace.draft() as draft:
        (draft / _FILE).write_text(record.model_dump_json(), encoding="utf-8")
        workspace.publish(draft, "outlines", "outline")
    for thing in earlier:
        trash.put(workspace, thing)


def saved_outlines(workspace: Workspace) -> Listing[SavedOutline]:
    return workspace.read_all("outlines", "outline", _read)


def find_outline(workspace: Workspace, name: str | Path) -> Outline:
    """A saved one by its name, or else a TOML file."""
    saved, faults = saved_outlines(workspace)
    if found := next((each for each in saved if each.name == str(name).strip()), None):
        return found.outline
    if isinstance(name, Path) or name.lower().endswith(".toml"):
        return Outline.read(name)
    hint = suggest(name, (each.name for each in saved))
    raise RunoffError(" ".join([f"The workspace has no outline {name!r}.", hint, *faults]))


def remove_outline(workspace: Workspace, name: str) -> None:
    """To the trash."""
    for thing in _named(workspace, name):
        trash.put(workspace, thing)


def keep_file(workspace: Workspace, content: bytes) -> Path:
    """Named by its content, so it never changes under an outline that uses it."""
    path = workspace.area("outlines") / f"file-{hashlib.sha256(content).hexdigest()[:24]}"
    if not path.exists():
        with atomic.replacing(path) as file:
            file.write(content)
    return path


def _named(workspace: Workspace, name: str) -> list[trash.Thing]:
    return [trash.Thing(each.id, name) for each in saved_outlines(workspace).entries if each.name == name]


def _read(folder: Path) -> SavedOutline:
    record = read_record(SavedOutline, folder / _FILE, "The outline")
    return record.model_copy(update={"id": folder.name, "outline": record.outline.beside(folder.parent)})
