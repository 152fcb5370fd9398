"""The workspace: a folder of data sets and runs, none of which changes once written.

Folders are named by number ("data-3", "run-7"), so no text of the user's is ever part of a path.
"""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from engine import atomic, scratch
from engine.data.panel import Panel, PanelInfo
from engine.disk import explaining_full
from engine.errors import RunoffError, suggest
from engine.models.fitting import fit
from engine.models.premises import settled_spec
from engine.models.registry import model_class
from engine.models.run import Run, RunInfo
from engine.models.spec import Spec
from engine.progress import Progress, silent
from engine.workspace import checkpoints
from engine.workspace.data_files import check_name_is_whole, check_tables
from engine.workspace.location import workspace_folder
from engine.workspace.run_files import FORMAT, check_format, first_line, load_run, read_run_info, write_run

if TYPE_CHECKING:
    from engine.data.importing import Mapping

DRAFTS, TRASH = "drafts", "trash"
RESERVE = "reserve"
"""A file that is given up when the disk is too full even to move something to the trash."""
_RESERVED_BYTES = 256 << 10
_LONGEST_NAME = 80
Entry = TypeVar("Entry")


@dataclass(frozen=True)
class StoredData:
    id: str
    name: str
    created: datetime
    info: PanelInfo


@dataclass(frozen=True)
class StoredRun:
    id: str
    info: RunInfo

    @property
    def title(self) -> str:
        return f"{model_class(self.info.spec.model).title} ({self.id})"

    @property
    def sampled(self) -> bool:
        return bool(self.info.convergence.blocks)


class Listing(NamedTuple, Generic[Entry]):
    entries: list[Entry]
    """Newest first."""
    faults: list[str]
    """A message for each that could not be read."""


class Workspace:
    """The data sets and runs that the dashboard and the command line share.

    It lives in `folder`, else in `RUNOFF_HOME`, else in the user's data directory. Runs that are fitted
    through it record the `author`.
    """

    def __init__(self, folder: str | Path | None = None, *, author: str = "") -> None:
        self.author = author
        self.folder = workspace_folder(folder)
        self.before_publishing: Callable[[Path, Path], None] = lambda draft, destination: None
        marker = self.folder / "workspace.json"
        try:
            if not marker.exists():
                self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                atomic.write_text(marker, json.dumps({"format": FORMAT}))
            found = json.loads(marker.read_bytes())["format"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise RunoffError(f"Cannot use {str(self.folder)!r} as the workspace: {error}") from error
        check_format(found, f"The workspace in {str(self.folder)!r}")

    def import_files(
        self,
        name: str,
        files: Sequence[str | Path],
        mapping: "Mapping | None" = None,
        *,
        progress: Progress = silent,
    ) -> str:
        """Read files into a new data set and return its id.

        A name in use passes to the new data set. The earlier one stays, for the runs fitted on it.
        """
        from engine.data.importing import import_files

        return self._add_data(
            name, lambda draft: import_files([Path(file) for file in files], draft, mapping, progress)
        )

    def add_panel(self, name: str, panel: Panel) -> str:
        """Store a panel as a new data set and return its id."""
        return self._add_data(name, panel.write)

    def panel(self, data: str) -> Panel:
        """By a data set's name or id."""
        return Panel.open(self.folder / "datasets" / self.find_data(data).id)

    def fit(self, data: str, spec: Spec | str | Path | None = None, *, progress: Progress = silent) -> str:
        """Fit a data set, store the run and return its id.

        If the same fit was cut short earlier, this goes on from where that stopped, to the same draws.
        """
        stored = self.find_data(data)
        panel = Panel.open(self.folder / "datasets" / stored.id)
        spec = settled_spec(panel, spec)
        key = checkpoints.fit_key(stored.id, f"{stored.created} {stored.info.model_dump_json()}", spec)
        with explaining_full(), checkpoints.checkpoint(self.area(checkpoints.AREA), key) as journal:

            def report(stage: str, done: float) -> None:
                progress(checkpoints.RESUMING if journal.replaying else stage, done)

            run = fit(panel, spec, progress=report)
            progress("Saving the run", 1.0)
            info = run.info.model_copy(update={"seconds": run.info.seconds + journal.seconds_saved})
            return self._add_run(stored, replace(run, info=info))

    def add_run(self, data: str, run: Run) -> str:
        """Store a run that was fitted on this data set, and return its id."""
        return self._add_run(self.find_data(data), run)

    def run(self, run: str) -> Run:
        """By its id, such as "run-7"."""
        return load_run(self.folder / "runs" / self.find_run(run).id)

    def find_run(self, run_id: str) -> StoredRun:
        if run_id not in (ids := self._ids("runs", "run")):
            hint = "`runoff runs` lists them." if ids else "`runoff fit` makes one."
            raise RunoffError(f"The workspace has no run {run_id!r}. {hint}")
        return StoredRun(run_id, read_run_info(self.folder / "runs" / run_id))

    def datasets(self) -> Listing[StoredData]:
        return self.read_all("datasets", "data", _read_data)

    def runs(self) -> Listing[StoredRun]:
        return self.read_all("runs", "run", lambda folder: StoredRun(folder.name, read_run_info(folder)))

    def find_data(self, data: str) -> StoredData:
        stored, faults = self.datasets()
        if found := next((each for each in stored if data.strip() in (each.id, each.name)), None):
            check_name_is_whole(self.folder / "datasets", found.id, data, [each.id for each in stored])
            return found
        hint = suggest(data, dict.fromkeys(each.name for each in stored))
        raise RunoffError(" ".join([f"The workspace has no data set {data!r}.", hint, *faults]))

    def area(self, name: str) -> Path:
        """One of the workspace's own folders, made on first use and readable by its owner alone."""
        (self.folder / name).mkdir(mode=0o700, exist_ok=True)
        return self.folder / name

    def publish(self, draft: Path, area: str, prefix: str) -> str:
        """Give a finished folder the next free number. The rename settles any race for it."""
        reserve = self.folder / RESERVE
        with suppress(OSError):
            if not reserve.exists() or reserve.stat().st_size < _RESERVED_BYTES:
                reserve.write_bytes(os.urandom(_RESERVED_BYTES))  # zeros may take no room
        while True:
            # A deleted one keeps its number. The trash is read twice, as one may be moving either way.
            taken = map(
                _number, self._ids(TRASH, prefix) + self._ids(area, prefix) + self._ids(TRASH, prefix)
            )
            destination = self.area(area) / f"{prefix}-{max(taken, default=0) + 1}"
            self.before_publishing(draft, destination)
            try:
                atomic.publish(draft, destination)
                return destination.name
            except OSError:
                if not (draft.exists() and destination.exists()):
                    raise

    def _add_run(self, data: StoredData, run: Run) -> str:
        record = run.info.data.model_copy(update={"name": data.name, "id": data.id})
        info = run.info.model_copy(update={"data": record, "author": self.author})
        with self.draft() as draft:
            write_run(replace(run, info=info), draft)
            if not (self.folder / "datasets" / data.id).exists():
                raise RunoffError(
                    f"The data set {data.name!r} ({data.id}) was deleted meanwhile, so the run was not "
                    "stored. Restore it, and fit again."
                )
            return self.publish(draft, "runs", "run")

    def _add_data(self, name: str, write: Callable[[Path], object]) -> str:
        record = {"name": check_name(name), "created": datetime.now(UTC).isoformat()}
        with self.draft() as draft:
            write(draft)
            (draft / "dataset.json").write_text(json.dumps(record), encoding="utf-8")
            return self.publish(draft, "datasets", "data")

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """A folder to build something in, removed afterwards unless it was published."""
        with explaining_full(), scratch.held_folder(self.area(DRAFTS)) as draft:
            yield draft

    def _ids(self, area: str, prefix: str) -> list[str]:
        names = [path.name for path in (self.folder / area).glob(f"{prefix}-*")]
        return sorted(
            (name for name in names if name.partition("-")[2].isdecimal()), key=_number, reverse=True
        )

    def read_all(self, area: str, prefix: str, read: Callable[[Path], Entry]) -> Listing[Entry]:
        listing: Listing[Entry] = Listing([], [])
        for name in self._ids(area, prefix):
            try:
                listing.entries.append(read(self.folder / area / name))
            except RunoffError as error:
                if (self.folder / area / name).exists():  # else it has just been deleted
                    listing.faults.append(str(error))
        return listing


def check_name(name: str) -> str:
    """A data set's name, trimmed."""
    name = name.strip()
    if not 1 <= len(name) <= _LONGEST_NAME or not name.isprintable():
        raise RunoffError(
            f"A data set's name must be 1 to {_LONGEST_NAME} printable characters, not {name[:100]!r}."
        )
    if name.startswith("data-") and name.removeprefix("data-").isdecimal():
        raise RunoffError(f"{name!r} has the form of a data set's id. Choose another name.")
    return name


def _number(name: str) -> int:
    return int(name.partition("-")[2])


def _read_data(folder: Path) -> StoredData:
    try:
        record = json.loads((folder / "dataset.json").read_bytes())
        if not isinstance(record["name"], str):
            raise ValueError("its name is not text.")
        check_tables(folder, info := Panel.open(folder).info)
        return StoredData(folder.name, record["name"], datetime.fromisoformat(record["created"]), info)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise RunoffError(f"The data set in {str(folder)!r} is damaged: {first_line(error)}") from error
