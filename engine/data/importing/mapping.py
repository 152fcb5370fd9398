"""The mapping: what an analyst's columns mean. docs/mappings.md describes every key."""

from typing import Annotated, Any, ClassVar, Literal, Self

import tomli_w
from pydantic import BeforeValidator, Field, model_validator

from engine.data.panel import Role
from engine.settings_file import Settings, SettingsFile

Meaning = Literal["none", "prepay", "default", "matured", "censored"]
MEANINGS: tuple[Meaning, ...] = ("none", "prepay", "default", "matured", "censored")
"""What a code or flag can say. With "none" the loan goes on; "censored" is a sale or the like."""

NO_LAYOUT = "none"
DEFAULT_MONTHS_LATE = 3

END_KEYS = ("end_date", "event_dates")
"""The keys that date the end of a loan that has one row."""
CLOCK_KEYS = ("age", "date", "stop", "duration", *END_KEYS)
"""The keys that can say when a row ends."""
EVENT_KEYS = ("event", "flags", "event_dates")
ORIGIN_KEYS = ("origination", "first_payment")
TERM_KEYS = ("term", "maturity")
LATENESS_KEYS = ("months_late", "days_late")
DATE_KEYS = ("date", *END_KEYS, "as_of_date", *ORIGIN_KEYS, "maturity")
COLUMN_KEYS = (
    "id",
    *CLOCK_KEYS,
    "start",
    "as_of_date",
    *ORIGIN_KEYS,
    *TERM_KEYS,
    "event",
    "flags",
    *LATENESS_KEYS,
    "weight",
    "fold",
)
"""The keys whose value names a column, or is a table by column."""

Text = Annotated[str, BeforeValidator(lambda value: value if isinstance(value, list | dict) else str(value))]
"""A cell's value, which TOML may hold as a number or a date."""
Share = Annotated[float, Field(gt=0, le=1)]


class ColumnSettings(Settings):
    """How to read one column and how to speak of it."""

    label: str | None = None
    unit: str | None = None
    step: float | None = Field(None, gt=0)
    kind: Literal["number", "category", "date"] | None = None
    role: Role | Literal[""] | None = None
    keep: bool | None = None
    missing: list[Text] | None = None
    recode: dict[str, float | str] | None = None
    scale: float | None = None
    otherwise: str | None = None
    """The column to read where this one is missing."""
    fixed: bool | None = None
    period_end: bool | None = None
    initial: float | str | None = None
    """A period-end column's value at origination: a number, or the column that holds it."""
    behavioural: bool | None = None
    leak: bool | str | None = None
    """True or a reason if it is known only afterwards; false to switch off the check."""


class Filter(Settings):
    """Which loans to keep, by a column's value when the loan is first seen."""

    values: list[Text] | None = None
    exclude: list[Text] | None = None
    min: float | Text | None = None
    max: float | Text | None = None


class Sample(Settings):
    """The share of loans to keep: of all, and then of each outcome, with weights that undo the latter."""

    share: Share = 1
    default: Share = 1
    prepay: Share = 1
    matured: Share = 1
    censored: Share = 1
    seed: int = 0


class Macro(Settings):
    """A table of series, found among the files by its columns."""

    date: str
    columns: list[str] = Field(min_length=1)
    region: str | None = None
    loan_region: str | None = None
    """The loans' column that `region` matches; left out, the one of the same name."""
    lag: int = Field(1, ge=1)


class Mapping(SettingsFile):
    """Every key is optional: what is left out comes from the built-in layout or the guess.

    An empty text, as in ``term = ""``, says that the files have no such column.
    """

    noun: ClassVar[str] = "mapping"

    layout: str | None = None
    unit: Literal["month", "quarter"] | None = None
    simulated: bool | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None

    id: str | None = None
    age: str | None = None
    date: str | None = None
    start: str | None = None
    stop: str | None = None
    duration: str | None = None
    end_date: str | None = None
    as_of: Text | None = None
    as_of_date: str | None = None
    """The column that says when the data were cut, where `as_of` does not."""
    origination: str | None = None
    first_payment: str | None = None
    term: str | None = None
    maturity: str | None = None

    event: str | None = None
    months_late: str | None = None
    days_late: str | None = None
    default_months_late: int | None = Field(None, ge=0)

    weight: str | None = None
    fold: str | None = None
    covariates: list[str] | None = None

    codes: dict[str, Meaning] = Field(default_factory=dict)
    flags: dict[str, Meaning] = Field(default_factory=dict)
    event_dates: dict[str, Meaning] = Field(default_factory=dict)
    wide: dict[str, str] = Field(default_factory=dict)
    columns: dict[str, ColumnSettings] = Field(default_factory=dict)
    filters: dict[str, Filter] = Field(default_factory=dict)
    sample: Sample | None = None
    macro: list[Macro] | None = None

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        ends = ("age", "stop", "duration", "end_date")
        for keys in (ends, ORIGIN_KEYS, TERM_KEYS, LATENESS_KEYS, ("age", "start")):
            if len(given := [key for key in keys if getattr(self, key)]) > 1:
                raise ValueError(f"give only one of {given[0]!r} and {given[1]!r}")
        if self.event_dates and (
            others := [key for key in ("age", "stop", "duration") if getattr(self, key)]
        ):
            raise ValueError(f"give only one of 'event_dates' and {others[0]!r}")
        for name, pattern in self.wide.items():
            if pattern.count("{n}") != 1:
                raise ValueError(f"wide.{name} = {pattern!r} needs {{n}} once, for the period's number")
        return self

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set, as `from_dict` takes them."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def to_toml(self) -> str:
        return tomli_w.dumps(self.to_dict())

    def column(self, name: str) -> ColumnSettings:
        return self.columns.get(name) or ColumnSettings()

    def named(self, *keys: str) -> list[str]:
        """The columns that these keys name."""
        values = filter(None, (getattr(self, key) for key in keys))
        return [name for value in values for name in ([value] if isinstance(value, str) else value)]

    def with_role(self, role: Role) -> str | None:
        return next((name for name, column in self.columns.items() if column.role == role), None)

    def over(self, base: "Mapping") -> "Mapping":
        """This mapping, with what it leaves out taken from `base`."""
        mine, merged = self.to_dict(), base.to_dict()
        displaced: list[str] = []
        for alternatives in (ORIGIN_KEYS, TERM_KEYS, LATENESS_KEYS):
            if self.named(*alternatives):
                displaced += alternatives
        if self.named("age", "stop", "duration"):
            displaced += [*CLOCK_KEYS, "start", "as_of_date"]
        elif self.named(*END_KEYS):
            displaced += ["age", "date", "start", "stop", "duration"]
        if (self.event or self.flags) and self.event != base.event:
            displaced += ["event", "codes", "flags"]
        for key in displaced:
            merged.pop(key, None)

        roles = {column.role for column in self.columns.values()}
        columns = {
            name: {key: value for key, value in column.items() if not (key == "role" and value in roles)}
            for name, column in merged.get("columns", {}).items()
        }
        for name, column in mine.get("columns", {}).items():
            columns[name] = columns.get(name, {}) | column
        codes = merged.get("codes", {}) | mine.get("codes", {})
        return Mapping.from_dict(merged | mine | {"columns": columns, "codes": codes})
