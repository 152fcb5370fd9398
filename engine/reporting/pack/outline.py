"""The outline: what a pack holds and how it looks. It names no run, so it serves next month's too."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, field_validator

from engine.errors import suggest
from engine.forecast.schedule import ProjectionSpec
from engine.settings_file import SettingsFile
from engine.validation.spec import ValidationSpec

SECTIONS = {
    "findings": "Findings",
    "outlook": "The outlook",
    "drivers": "What drives it",
    "performance": "How well it predicts",
    "comparison": "How it compares",
    "limits": "Limits",
    "checks": "Checks run and not run",
    "data": "Data lineage and exclusions",
    "specification": "Specification and priors",
    "estimates": "Estimates",
    "convergence": "Convergence",
    "outcomes": "Outcomes analysis",
    "challengers": "Challengers",
    "sensitivity": "Sensitivity",
    "assumptions": "Assumptions",
    "reproduction": "Reproducing the run",
    "added": "Further exhibits",
}


class Document(NamedTuple):
    title: str
    sections: tuple[str, ...]


DOCUMENTS = {
    "summary": Document(
        "Committee summary",
        ("findings", "outlook", "drivers", "performance", "comparison", "added", "limits"),
    ),
    "model": Document(
        "Model document",
        (
            *("findings", "checks", "data", "specification", "estimates", "convergence", "outcomes"),
            *("challengers", "sensitivity", "assumptions", "limits", "added", "reproduction"),
        ),
    ),
}


class Outline(SettingsFile):
    """What a pack holds and how it looks; docs/reports.md describes each key. Every one has a default."""

    noun: ClassVar[str] = "outline"

    document: Literal["summary", "model"] = "summary"
    sections: Annotated[list[str], Field(min_length=1)] | None = None
    """In order; left out, the document's own."""
    comments: dict[str, str] = Field(default_factory=dict)
    """The author's words at the head of a section, by its name."""
    title: Annotated[str, Field(max_length=120)] = ""
    author: Annotated[str, Field(max_length=120)] = ""
    colour: str = "#22346E"
    logo: Path | None = None
    template: Path | None = None
    paper: Literal["a4", "letter"] = "a4"
    scenarios: list[str] | None = None
    """By name, beside the base; left out, the saved ones that fit and the ready-made ones."""
    validation: ValidationSpec = ValidationSpec()
    projection: ProjectionSpec = ProjectionSpec()
    fit_challengers: bool = False
    loan_level: bool = False
    added: list[str] = Field(default_factory=list)
    """The ids of added charts and tables that come first, in order, whichever run they are from."""
    left_out: list[str] = Field(default_factory=list)
    """The ids of those that were added from the pack's own run or data, and are not wanted."""

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Its logo and template are looked for beside the file."""
        return super().read(path).beside(Path(path).resolve().parent)

    def beside(self, folder: Path) -> Self:
        return self.model_copy(update={key: folder / path for key, path in self.files().items()})

    def files(self) -> dict[str, Path]:
        return {key: path for key, path in (("logo", self.logo), ("template", self.template)) if path}

    def changed(self, **keys: Any) -> Self:
        return self.from_dict(self.model_dump() | keys)

    @property
    def chosen_sections(self) -> list[str]:
        return self.sections or list(DOCUMENTS[self.document].sections)

    @field_validator("sections", "comments")
    @classmethod
    def _known_sections(cls, value: list[str] | dict[str, str] | None) -> Any:
        names = list(value or [])
        for name in names:
            if name not in SECTIONS:
                raise ValueError(f"{name!r} is not a section. {suggest(name, SECTIONS, most=len(SECTIONS))}")
            if names.count(name) > 1:
                raise ValueError(f"{name!r} is named twice")
        return value

    @field_validator("colour")
    @classmethod
    def _hexadecimal(cls, value: str) -> str:
        digits = value.removeprefix("#").upper()
        if len(digits) != 6 or set(digits) - set("0123456789ABCDEF"):
            raise ValueError(f"{value!r} is not a colour such as '#22346E'")
        return f"#{digits}"
