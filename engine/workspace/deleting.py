"""Deleting with all that depends on a thing in view; restoring; and emptying the trash."""

import json
import re
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from engine import scratch
from engine.errors import RunoffError
from engine.workspace import trash
from engine.workspace.checkpoints import forget_data
from engine.workspace.data_files import stored_name
from engine.workspace.jobs import Job, Request, statuses
from engine.workspace.outlines import saved_outlines
from engine.workspace.packs import stored_packs
from engine.workspace.report_items import list_items
from engine.workspace.run_files import is_from_newer
from engine.workspace.saved import SCENARIOS, WHAT_IFS
from engine.workspace.store import DRAFTS, Workspace
from engine.workspace.trash import KINDS, UNREADABLE, Thing


class Deletion(NamedTuple):
    """What deleting one thing would do."""

    thing: Thing
    carried: list[Thing]
    """They are of no use without it, so they go to the trash too, and come back with it."""
    kept: list[Thing]
    """They were made from it or name it, and stay."""
    jobs: list[Job]
    """Under way, and to be cancelled."""
    heir: str = ""
    """The earlier data set to which its name would pass back."""

    def consequences(self) -> dict[str, list[str]]:
        """By heading."""
        found = {
            "These depend on it, and go to the trash with it": list(map(str, self.carried)),
            "These jobs use it, and will be cancelled": [job.request.title for job in self.jobs],
            "These were made from it or name it, and stay": list(map(str, self.kept)),
            "Its name passes back to": [f"the earlier data set {self.heir}"] * bool(self.heir),
        }
        return {heading: lines for heading, lines in found.items() if lines}


def whole_things(workspace: Workspace) -> list[Thing]:
    return [
        *(Thing(each.id, each.name) for each in workspace.datasets().entries),
        *(
            Thing(
                each.id,
                f"{each.title.removesuffix(f' ({each.id})')}, on {each.info.data.name}",
                each.info.data.id,
            )
            for each in workspace.runs().entries
        ),
        *WHAT_IFS.things(workspace),
        *SCENARIOS.things(workspace),
        *(Thing(each.id, each.name) for each in saved_outlines(workspace).entries),
        *(Thing(each.folder.name, each.info.title) for each in stored_packs(workspace).entries),
        *(Thing(each.id, each.title) for each in list_items(workspace).entries),
    ]


def all_things(workspace: Workspace) -> list[Thing]:
    """All that may be deleted: also those that are damaged, but none that needs a newer Runoff."""
    whole = whole_things(workspace)
    return whole + _unread(workspace, whole, newer=False)


def damaged_things(workspace: Workspace) -> list[Thing]:
    return _unread(workspace, whole_things(workspace), newer=False)


def plan_deletion(workspace: Workspace, wanted: str) -> Deletion:
    """By an id, or a data set's name. Nothing is changed."""
    whole = whole_things(workspace)
    things = {each.id: each for each in whole + _unread(workspace, whole, newer=False)}
    wanted = wanted.strip() if trash.is_id(wanted.strip()) else workspace.find_data(wanted).id
    for newer in _unread(workspace, whole, newer=True):
        if wanted in (newer.id, newer.needs):
            needs = f" and needs {wanted}" * (wanted == newer.needs)
            raise RunoffError(
                f"The {Thing(newer.id)} is from a newer version{needs}, so nothing was deleted. "
                "Upgrade Runoff to open or delete it."
            )
    if wanted not in things:
        where = "It is in the trash already." if trash.holds(workspace, wanted) else ""
        raise RunoffError(f"The workspace has no {Thing(wanted)}. {where}".strip())
    going = [things[wanted]]
    for needed in going:
        going += [each for each in things.values() if each.needs == needed.id and each not in going]
    names = _names(going)
    kept = [
        *(each.id for each in list_items(workspace).entries if each.origin.partition(" ")[0] in names),
        *(each.folder.name for each in stored_packs(workspace).entries if names & set(each.info.runs)),
        *(each.id for each in saved_outlines(workspace).entries if each.outline.validation.data in names),
    ]
    namesakes = [each.id for each in things.values() if each.prefix == "data" and each.name == going[0].name]
    return Deletion(
        going[0],
        going[1:],
        [things[each] for each in kept if each in things],
        [job for job, under_way in _jobs_using(workspace, {each.id for each in going}) if under_way],
        namesakes[1] if namesakes[:1] == [wanted] and namesakes[1:] else "",
    )


def delete(workspace: Workspace, agreed: Deletion) -> None:
    """No more is deleted, or cancelled, than was agreed to."""
    if not trash.place_of(workspace, agreed.thing.id).exists():
        return
    now = plan_deletion(workspace, agreed.thing.id)
    if {each.id for each in now.carried} - {each.id for each in agreed.carried} or {*now.jobs} - {
        *agreed.jobs
    }:
        raise RunoffError(f"More has come to depend on the {now.thing} meanwhile, so it was not deleted.")
    for job in now.jobs:
        job.cancel()
    if now.jobs:  # one may have stored its run just before it was stopped
        now = plan_deletion(workspace, agreed.thing.id)
    for thing in reversed(now.carried):  # these first, so that a crash leaves nothing without what it needs
        trash.put(workspace, thing, carried=True)
    trash.put(workspace, now.thing)


def restore(workspace: Workspace, thing_id: str) -> tuple[list[Thing], list[Thing]]:
    """Returns what came back, and any scenario or outline of that name, which goes to the trash instead."""
    _check_displaces_no_others_outline(workspace, thing_id.strip())
    restored = trash.take_out(workspace, thing_id.strip())
    named = {(each.prefix, each.name) for each in restored if each.prefix in ("scenario", "outline")}
    others = whole_things(workspace) if named else []
    displaced = [each for each in others if (each.prefix, each.name) in named and each not in restored]
    for thing in displaced:
        trash.put(workspace, thing)
    return restored, displaced


def empty_trash(workspace: Workspace, agreed: Sequence[trash.Trashed]) -> None:
    """Erase these for good, with all that was computed from them, and finish any earlier emptying."""
    for each in agreed:
        for thing in (*reversed(each.carried), each.thing):
            trash.condemn(workspace, thing.id)
    folders = trash.condemned(workspace)
    # Their folders go last: while one is there, an emptying that was interrupted shows as unfinished.
    erased = {folder.parent.name for folder in folders}
    for job, _ in _jobs_using(workspace, erased):
        job.cancel()
        job.dismiss()
    for data in (each for each in erased if each.startswith("data-")):
        forget_data(workspace.folder, data)
    scratch.sweep(workspace.folder / DRAFTS)  # a process that was killed may have left loans there
    for cached in workspace.folder.glob("assessments/*"):
        if _may_rest_on(cached, erased):
            _discard(cached)
    for folder in folders:
        trash.erase(folder)


def _unread(workspace: Workspace, whole: Collection[Thing], *, newer: bool) -> list[Thing]:
    """Those from a newer version, or else those that are damaged."""
    read = {each.id for each in whole}
    present = [path for kind in KINDS.values() for path in sorted(workspace.folder.glob(f"{kind.area}/*"))]
    return [
        Thing(path.name, ", ".join(filter(None, [stored_name(path), UNREADABLE])), trash.data_of(path))
        for path in present
        if path.name not in read
        and trash.is_id(path.name)
        and path == trash.place_of(workspace, path.name)
        and is_from_newer(path) == newer
    ]


def _check_displaces_no_others_outline(workspace: Workspace, thing_id: str) -> None:
    if not workspace.author or Thing(thing_id).prefix != "outline":
        return
    names = [each.thing.name for each in trash.in_trash(workspace) if each.thing.id == thing_id]
    for each in saved_outlines(workspace).entries:
        if each.name in names and each.author not in ("", workspace.author):
            raise RunoffError(
                f"{each.author} has an outline called {each.name!r}, which this one would replace. "
                "Ask them to delete theirs first."
            )


def _names(things: Collection[Thing]) -> set[str]:
    """By which others refer to them."""
    return {each.id for each in things} | {each.name for each in things if each.prefix == "data"}


def _jobs_using(workspace: Workspace, ids: set[str]) -> Iterator[tuple[Job, bool]]:
    """Each with whether it is under way."""
    for job, status in statuses(workspace).items():
        if ids & {*_used_by(job.request), status.data, status.run}:
            yield job, status.under_way


def _used_by(request: Request) -> list[str | None]:
    details = json.loads(request.details or "{}")
    tested = details.get("outline", {}).get("validation", {}).get("data")
    projected = [details.get(key) for key in ("run", "curtailment", "data")]
    data = None if request.kind == "import" else request.data  # which is then a name
    return [data, *request.runs, request.validation.data, tested, *projected]


def _may_rest_on(cached: Path, erased: set[str]) -> bool:
    """A folder names its own run only, so one that could hold another data set's loans goes with any."""
    owner = re.match(r"run-\d+", cached.name)
    if not owner or owner[0] in erased:
        return True
    if not any(each.startswith("data-") for each in erased) or not (cached / "info.parquet").exists():
        return False
    try:
        return bool(
            json.loads(pd.read_parquet(cached / "info.parquet")["json"][0])["spec"]["split"] == "data"
        )
    except (OSError, ValueError, KeyError):  # a projection, or damaged
        return True


def _discard(cached: Path) -> None:
    """Out of sight in one step, so that nobody reads half of it. It needs no room on the disk."""
    with suppress(OSError):
        cached = cached.rename(cached.with_name(f"erasing-{cached.name}"))
    shutil.rmtree(cached, ignore_errors=True)
