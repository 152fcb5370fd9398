"""What-ifs and scenarios that users have saved: a numbered folder each, which never changes once written."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from engine.errors import RunoffError, suggest
from engine.forecast.scenario import Scenario
from engine.forecast.what_if import WhatIf
from engine.workspace import trash
from engine.workspace.run_files import FORMAT, check_format, first_line
from engine.workspace.store import Listing, Workspace

Item = TypeVar("Item", Scenario, WhatIf)
_FILE = "saved.json"


class Saved(NamedTuple, Generic[Item]):
    id: str
    item: Item


@dataclass(frozen=True)
class Shelf(Generic[Item]):
    kind: type[Item]

    @property
    def _area(self) -> str:
        return f"{self.kind.noun}s"

    @property
    def _prefix(self) -> str:
        return self.kind.noun.replace("-", "")

    def save(self, workspace: Workspace, item: Item) -> str:
        """Returns its id, such as "scenario-3"."""
        with workspace.draft() as draft:
            record = {"format": FORMAT} | item.model_dump(mode="json")
            (draft / _FILE).write_text(json.dumps(record, indent=2), encoding="utf-8")
            return workspace.publish(draft, self._area, self._prefix)

    def listing(self, workspace: Workspace) -> Listing[Saved[Item]]:
        return workspace.read_all(self._area, self._prefix, self._read)

    def find(self, workspace: Workspace, wanted: str) -> Item:
        """By its id, or the newest of that name."""
        shelved: Listing[Saved[Item]] = self.listing(workspace)
        entries = shelved.entries
        if found := next((each for each in entries if wanted.strip() in (each.id, each.item.name)), None):
            return found.item
        hint = suggest(wanted, (each.item.name for each in entries))
        raise RunoffError(
            " ".join([f"The workspace has no {self.kind.noun} {wanted!r}.", hint, *shelved.faults])
        )

    def delete(self, workspace: Workspace, saved_id: str) -> None:
        """To the trash."""
        for thing in self.things(workspace):
            if thing.id == saved_id:
                trash.put(workspace, thing)

    def things(self, workspace: Workspace) -> list[trash.Thing]:
        return [
            trash.Thing(saved_id, item.name, item.run if isinstance(item, WhatIf) else "")
            for saved_id, item in self.listing(workspace).entries
        ]

    def _read(self, folder: Path) -> Saved[Item]:
        subject = f"The {self.kind.noun} in {str(folder)!r}"
        try:
            record = json.loads((folder / _FILE).read_bytes())
            check_format(record.pop("format"), subject)
            return Saved(folder.name, self.kind.model_validate(record))
        except RunoffError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise RunoffError(f"{subject} is damaged: {first_line(error)}") from error


SCENARIOS, WHAT_IFS = Shelf(Scenario), Shelf(WhatIf)


def save_scenario(workspace: Workspace, scenario: Scenario) -> str:
    """Any other of its name goes to the trash."""
    earlier = [each.id for each in SCENARIOS.listing(workspace).entries if each.item.name == scenario.name]
    saved_id = SCENARIOS.save(workspace, scenario)
    for each in earlier:
        SCENARIOS.delete(workspace, each)
    return saved_id
