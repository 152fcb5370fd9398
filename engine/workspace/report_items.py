"""Charts and tables that were added to the report. Each is kept as it was seen, with where it came from."""

import uuid
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import plotly.io

from engine import atomic
from engine.errors import RunoffError
from engine.reporting.chart import Chart
from engine.reporting.exhibit import Table
from engine.workspace import trash
from engine.workspace.records import Record, read_record
from engine.workspace.store import Listing, StoredData, StoredRun, Workspace


class Item(Record, frozen=True):
    id: str
    """Random, so that an outline never finds another item under the id of one that was removed."""
    added: datetime
    title: str
    note: str
    source: str
    comment: str
    loan_level: bool
    origin: str
    """The run or data set that it shows, as `origin_of` gives it."""
    author: str = ""
    rows: list[list[str]] | None = None
    """A table's, headings first. A chart has a figure beside this record instead."""
    stars: list[list[bool]] | None = None

    def belongs_to(self, run: StoredRun, data: StoredData) -> bool:
        return self.origin in (origin_of(run), origin_of(data))


def origin_of(subject: StoredRun | StoredData | None) -> str:
    """With the time, since a number passes to the next one if its folder is deleted by hand."""
    if subject is None:
        return ""
    created = subject.info.created if isinstance(subject, StoredRun) else subject.created
    return f"{subject.id} {created.isoformat()}"


def add_item(
    workspace: Workspace,
    exhibit: Chart | Table,
    source: str,
    subject: StoredRun | StoredData | None,
    comment: str = "",
) -> Item:
    item = Item(
        id=f"item-{uuid.uuid4().hex[:10]}",
        added=datetime.now(UTC),
        title=exhibit.title,
        note=exhibit.note,
        source=source,
        comment=comment.strip(),
        loan_level=exhibit.shows_loans,
        origin=origin_of(subject),
        author=workspace.author,
        rows=exhibit.rows() if isinstance(exhibit, Table) else None,
        stars=exhibit.stars() if isinstance(exhibit, Table) else None,
    )
    with workspace.draft() as draft:
        (draft / "item.json").write_text(item.model_dump_json(), encoding="utf-8")
        if isinstance(exhibit, Chart):
            (draft / "figure.json").write_text(exhibit.figure.to_json(), encoding="utf-8")
        atomic.publish(draft, workspace.area("items") / item.id)
    return item


def list_items(workspace: Workspace) -> Listing[Item]:
    listing: Listing[Item] = Listing([], [])
    for folder in workspace.folder.glob("items/item-*"):
        try:
            item = read_record(Item, folder / "item.json", "The added chart or table")
            listing.entries.append(item.model_copy(update={"id": folder.name}))
        except RunoffError as error:
            listing.faults.append(str(error))
    listing.entries.sort(key=lambda item: item.added, reverse=True)
    return listing


def exhibit_of(workspace: Workspace, item: Item) -> Chart | Table:
    if item.rows and item.stars:
        (corner, *headings), *body = item.rows
        heads = pd.Index([row[0] for row in body], name=corner)
        text = pd.DataFrame([row[1:] for row in body], heads, headings)
        best = pd.DataFrame([row[1:] for row in item.stars[1:]], heads, headings)
        return Table.of_text(item.title, text, best, note=item.note)
    path = _folder(workspace, item) / "figure.json"
    try:
        figure = plotly.io.from_json(path.read_text(encoding="utf-8"), skip_invalid=True)
    except (OSError, ValueError) as error:
        raise RunoffError(f"The added chart in {str(path)!r} is damaged.") from error
    return Chart(item.title, item.note, figure, pd.DataFrame())


def set_comment(workspace: Workspace, item: Item, comment: str) -> None:
    changed = item.model_copy(update={"comment": comment.strip()})
    atomic.write_text(_folder(workspace, item) / "item.json", changed.model_dump_json())


def remove_item(workspace: Workspace, item: Item) -> None:
    """To the trash."""
    trash.put(workspace, trash.Thing(item.id, item.title))


def _folder(workspace: Workspace, item: Item) -> Path:
    return workspace.folder / "items" / item.id
