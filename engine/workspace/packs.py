"""Building a pack: into a file of the user's choosing, or into the workspace for the Report page."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from pydantic import BaseModel

from engine import atomic
from engine.errors import RunoffError
from engine.progress import Progress, portion, silent
from engine.reporting.drawing import NO_BROWSER, Painter, can_draw_images
from engine.reporting.exhibit import file_stem
from engine.reporting.pack.composing import compose, look_of
from engine.reporting.pack.content import Pack
from engine.reporting.pack.outline import Outline
from engine.reporting.table_files import check_destination
from engine.workspace import trash
from engine.workspace.evidence import gather
from engine.workspace.jobs import Request, Status
from engine.workspace.outlines import find_outline
from engine.workspace.records import Record, read_record
from engine.workspace.store import Listing, Workspace

Ending = Literal[".pdf", ".pptx", ".html"]


class Order(BaseModel, frozen=True):
    """The `details` of a job that builds a pack."""

    outline: Outline
    ending: Ending


class PackInfo(Record, frozen=True):
    title: str
    kind: str
    source: str
    runs: list[str]
    built: datetime
    ending: Ending
    warnings: list[str]
    author: str = ""


class StoredPack(NamedTuple):
    folder: Path
    info: PackInfo

    @property
    def file_name(self) -> str:
        return file_stem(f"{self.info.kind} {self.info.title}") + self.info.ending

    def read(self) -> bytes:
        return (self.folder / f"pack{self.info.ending}").read_bytes()

    def previews(self) -> list[Path]:
        return sorted(self.folder.glob("page-*.png"))


def write_report(
    workspace: Workspace,
    runs: str | Sequence[str],
    out: str | Path,
    outline: Outline | str | Path | None = None,
    *,
    progress: Progress = silent,
) -> list[str]:
    """Write a pack about the first run to a .pdf, .pptx or .html file, and return any warnings.

    It is compared with the other runs, or else with its fitted challengers. `outline` is an `Outline`, the
    name of a saved one or the path of a TOML file; left out, the pack is the committee summary.
    """
    out = Path(out)
    check_destination(out, get_args(Ending))
    if not isinstance(outline, Outline):
        outline = Outline() if outline is None else find_outline(workspace, outline)
    ending = f".{out.name.rpartition('.')[2].lower()}"
    pack, content = _build(workspace, [runs] if isinstance(runs, str) else runs, outline, ending, progress)
    with atomic.replacing(out) as file:
        file.write(content)
    return pack.warnings


def pack_of(workspace: Workspace, runs: Sequence[str], outline: Outline, progress: Progress = silent) -> Pack:
    if not runs:
        raise RunoffError("A pack needs a run. `runoff runs` lists them.")
    stored = [workspace.find_run(run) for run in dict.fromkeys(runs)]
    for data in workspace.datasets().entries:
        if data.id == stored[0].info.data.id:
            data.info.need_loans()
    evidence, warnings = gather(workspace, stored, outline, portion(progress, 0, 0.8))
    pack = compose(evidence, portion(progress, 0.8, 1))
    pack.warnings.extend(warnings)
    return pack


def carry_out(workspace: Workspace, request: Request, progress: Progress) -> Status:
    order = Order.model_validate_json(request.details)
    with workspace.draft() as draft:
        pack, content = _build(workspace, request.runs, order.outline, order.ending, progress, draft)
        info = PackInfo(
            title=pack.title,
            kind=pack.kind,
            source=pack.source,
            runs=request.runs,
            built=datetime.now(UTC),
            ending=order.ending,
            warnings=pack.warnings,
            author=request.author,
        )
        (draft / f"pack{order.ending}").write_bytes(content)
        (draft / "pack.json").write_text(info.model_dump_json(), encoding="utf-8")
        workspace.publish(draft, "packs", "pack")
    return Status(state="finished", done=1)


def stored_packs(workspace: Workspace) -> Listing[StoredPack]:
    listing: Listing[StoredPack] = Listing([], [])
    for folder in workspace.folder.glob("packs/pack-*"):
        try:
            listing.entries.append(
                StoredPack(folder, read_record(PackInfo, folder / "pack.json", "The pack"))
            )
        except RunoffError as error:
            listing.faults.append(str(error))
    listing.entries.sort(key=lambda pack: pack.info.built, reverse=True)
    return listing


def remove_pack(workspace: Workspace, pack: StoredPack) -> None:
    """To the trash."""
    trash.put(workspace, trash.Thing(pack.folder.name, pack.info.title))


def _build(
    workspace: Workspace,
    runs: Sequence[str],
    outline: Outline,
    ending: str,
    progress: Progress,
    previews: Path | None = None,
) -> tuple[Pack, bytes]:
    """What can be refused is refused before the long work. Only the libraries that are needed are loaded."""
    look_of(outline)
    writing, setting = portion(progress, 0, 0.6), portion(progress, 0.6, 1)
    if ending == ".html":
        from engine.reporting.pack.web_page import to_html

        return (pack := pack_of(workspace, runs, outline, writing)), to_html(pack)
    if not can_draw_images():
        raise RunoffError(f"{NO_BROWSER} Build the pack as HTML, which any browser can print to PDF.")
    with Painter("svg" if ending == ".pdf" else "png") as painter:
        if ending == ".pdf":
            from engine.reporting.pack.pdf import to_pdf

            pack = pack_of(workspace, runs, outline, writing)
            return pack, to_pdf(pack, painter, setting, previews)
        from engine.reporting.pack.deck import to_pptx
        from engine.reporting.pack.deck_master import read_template

        if outline.template:
            read_template(outline.template)
        pack = pack_of(workspace, runs, outline, writing)
        return pack, to_pptx(pack, painter, setting)
