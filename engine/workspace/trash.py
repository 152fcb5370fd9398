"""The trash. Each step is one rename, so after a crash a thing is whole: in its place, or here.

``trash/run-7/``             stays for good, so that the number, which may be in a link, is never reused
``trash/run-7/contents/``    the run's own folder, for as long as it can be restored
``trash/run-7/deleted.json`` what it is, in words, and what it needs
``trash/run-7/erasing-*/``   `contents`, once emptying has begun
"""

import contextlib
import errno
import json
import re
import shutil
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from engine.errors import RunoffError
from engine.workspace.records import Record, read_record
from engine.workspace.store import RESERVE, TRASH, Workspace


class Kind(NamedTuple):
    area: str
    noun: str


KINDS = {
    "data": Kind("datasets", "data set"),
    "run": Kind("runs", "run"),
    "whatif": Kind("what-ifs", "what-if"),
    "scenario": Kind("scenarios", "scenario"),
    "outline": Kind("outlines", "outline"),
    "pack": Kind("packs", "pack"),
    "item": Kind("items", "added chart or table"),
}
"""By the prefix of their ids."""
UNREADABLE = "unreadable"
"""It ends the name of a thing that is damaged."""
_ID = re.compile(rf"(?:{'|'.join(KINDS)})-[0-9]{{1,18}}|item-[0-9a-f]{{10}}")
_CONTENTS, _NOTE, _ERASING = "contents", "deleted.json", "erasing-"


class Thing(NamedTuple):
    id: str
    name: str = ""
    needs: str = ""
    """The id of that without which it is of no use: a run's data set, or a what-if's run."""

    @property
    def prefix(self) -> str:
        return self.id.partition("-")[0]

    def __str__(self) -> str:
        """To follow "the", as in: the data set “Book” (data-2)."""
        noun, name = KINDS[self.prefix].noun, self.name
        if name.rpartition(", ")[2] == UNREADABLE:
            noun, name = f"{UNREADABLE} {noun}", name.rpartition(", ")[0]
        return f"{noun} “{name}” ({self.id})" if name else f"{noun} {self.id!r}"


class Note(Record, frozen=True):
    deleted: datetime
    by: str = ""
    name: str = ""
    needs: str = ""
    carried: bool = False
    """Whether it went only because what it needs did, and so comes back with that."""


class Trashed(NamedTuple):
    thing: Thing
    note: Note
    bytes: int
    carried: list[Thing]


def is_id(text: str) -> bool:
    return bool(_ID.fullmatch(text))


def place_of(workspace: Workspace, thing_id: str) -> Path:
    if not is_id(thing_id):
        raise RunoffError(f"{thing_id!r} is not an id, such as run-7 or data-2.")
    return workspace.folder / KINDS[Thing(thing_id).prefix].area / thing_id


def holds(workspace: Workspace, thing_id: str) -> bool:
    return is_id(thing_id) and (workspace.folder / TRASH / thing_id / _CONTENTS).exists()


def put(workspace: Workspace, thing: Thing, *, carried: bool = False) -> None:
    """Another tab may have done so already."""
    place = place_of(workspace, thing.id)
    if not place.exists():
        return
    note = Note(
        deleted=datetime.now(UTC), by=workspace.author, name=thing.name, needs=thing.needs, carried=carried
    )

    def move() -> None:
        slot = workspace.area(TRASH) / thing.id
        slot.mkdir(exist_ok=True)
        # A full disk is the very time to delete something, and a note that is torn or lacking does no harm.
        with contextlib.suppress(OSError):
            (slot / _NOTE).write_text(note.model_dump_json(), encoding="utf-8")
        place.rename(slot / _CONTENTS)

    try:
        try:
            move()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            (workspace.folder / RESERVE).unlink(missing_ok=True)
            move()
    except OSError as error:
        if place.exists():
            raise RunoffError(f"The {thing} could not be moved to the trash: {error.strerror}.") from error


def take_out(workspace: Workspace, thing_id: str) -> list[Thing]:
    """Restore it, with what it needs and what it carried. Returns them all."""
    notes = _notes(workspace)
    if thing_id not in notes:
        raise RunoffError(f"The trash has no {thing_id!r}. `runoff trash` lists what it has.")
    wanted = [thing_id]
    while (needed := notes[wanted[0]].needs) in notes and needed not in wanted:
        wanted.insert(0, needed)
    things = [_thing(each, notes) for each in wanted] + _carried_by(thing_id, notes)
    for thing in things:  # what is needed comes first, so that a crash leaves nothing without it
        slot, place = workspace.folder / TRASH / thing.id, place_of(workspace, thing.id)
        try:
            (slot / _CONTENTS).rename(workspace.area(place.parent.name) / thing.id)
        except OSError as error:
            if holds(workspace, thing.id) or not place.exists():  # else another tab was first
                raise RunoffError(f"The {thing} could not be restored: {error.strerror}.") from error
        (slot / _NOTE).unlink(missing_ok=True)
    return things


def in_trash(workspace: Workspace) -> list[Trashed]:
    """The last deleted first. What another carried is listed under that one."""
    notes, found = _notes(workspace), []
    for thing_id, note in notes.items():
        if not (note.carried and note.needs in notes):
            carried = _carried_by(thing_id, notes)
            slots = (workspace.folder / TRASH / each for each in (thing_id, *(one.id for one in carried)))
            found.append(Trashed(_thing(thing_id, notes), note, sum(map(_size, slots)), carried))
    return sorted(found, key=lambda each: each.note.deleted, reverse=True)


def condemn(workspace: Workspace, thing_id: str) -> None:
    """From here on it cannot be restored, so nobody gets half of it back."""
    slot = workspace.folder / TRASH / thing_id
    with contextlib.suppress(FileNotFoundError):
        (slot / _CONTENTS).rename(slot / f"{_ERASING}{uuid.uuid4().hex[:8]}")


def condemned(workspace: Workspace) -> list[Path]:
    """Also those of an emptying that was interrupted."""
    return sorted(path for path in workspace.folder.glob(f"{TRASH}/*/{_ERASING}*") if is_id(path.parent.name))


def erase(folder: Path) -> None:
    """One of `condemned`."""
    if not (folder.parent / _CONTENTS).exists():
        (folder.parent / _NOTE).unlink(missing_ok=True)
    if folder.is_symlink() or folder.is_file():
        folder.unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)  # another tab may be at it too
    if folder.exists() and any(folder.iterdir()):
        raise RunoffError(
            f"Some of {str(folder)!r} could not be erased. Close any program that has it open, "
            "and empty the trash again."
        )


def data_of(folder: Path) -> str:
    """The id of a run's data set, whatever the state of its other files. Empty for anything else."""
    try:
        return str(json.loads((folder / "run.json").read_bytes())["data"]["id"])
    except (OSError, ValueError, KeyError, TypeError):
        return ""


def megabytes(size: int) -> str:
    return f"{max(size / 1e6, 0.1):,.1f} MB"


def _notes(workspace: Workspace) -> dict[str, Note]:
    notes = {}
    for path in sorted(workspace.folder.glob(f"{TRASH}/*/{_CONTENTS}")):
        if is_id(path.parent.name):
            try:
                notes[path.parent.name] = read_record(Note, path.parent / _NOTE, "The note")
            except RunoffError:  # it can be restored without one
                moved = datetime.fromtimestamp(path.parent.stat().st_mtime, UTC)
                notes[path.parent.name] = Note(deleted=moved, needs=data_of(path), carried=True)
    return notes


def _thing(thing_id: str, notes: dict[str, Note]) -> Thing:
    return Thing(thing_id, notes[thing_id].name, notes[thing_id].needs)


def _carried_by(thing_id: str, notes: dict[str, Note]) -> list[Thing]:
    found = [thing_id]
    for carrier in found:
        found += [
            key for key, note in notes.items() if note.carried and note.needs == carrier and key not in found
        ]
    return [_thing(each, notes) for each in found[1:]]


def _size(slot: Path) -> int:
    try:
        return sum(path.stat().st_size for path in slot.glob(f"{_CONTENTS}/*"))
    except OSError:  # it has just been restored or erased
        return 0
