"""Describe the panel's columns: how to speak of each, and which are covariates by default."""

from collections.abc import Sequence

from engine.data.importing.columns import Reader, is_identifier
from engine.data.importing.layouts import AFTERWARDS
from engine.data.importing.leaks import find_leaks, is_the_age
from engine.data.importing.mapping import DATE_KEYS, END_KEYS, NO_LAYOUT, ColumnSettings, Mapping
from engine.data.importing.plan import Remarks
from engine.data.importing.spool import Spool
from engine.data.importing.words import some_of
from engine.data.panel import Column

MANY_LEVELS = 200
"""Past this many levels, a text column is taken for an identifier or free text."""


def describe(
    readers: dict[str, Reader], made: dict[str, Column], spool: Spool, mapping: Mapping, remarks: Remarks
) -> list[Column]:
    """`made` describes the columns that are not the loan files' own: series and derived ones."""
    own = {name: reader for name, reader in readers.items() if name not in made}
    found, clocks = _examine(own, spool, mapping)
    for name, column in made.items():
        if (source := next((each for each in column.sources if each in found), None)) and mapping.column(
            name
        ).leak is None:
            found[name] = f"comes from {source!r}, which {found[source]}"
    loans = len(spool.outcomes())
    named = mapping.covariates
    if named and mapping.layout != NO_LAYOUT and not set(named) & set(readers):
        named = None  # This cut of the layout has none of its covariates.
    columns = []
    for name, reader in readers.items():
        settings = mapping.column(name)
        leak = AFTERWARDS if settings.leak is True else settings.leak or found.get(name)
        behavioural = (
            made[name].behavioural
            if settings.behavioural is None and name in made
            else bool(settings.behavioural)
        )
        base = made.get(name) or Column(
            name=name,
            label=name,
            kind="number" if reader.kind == "number" else "category",
            lagged=bool(settings.period_end) and name in spool.moving,
            default=name not in clocks and _may_be_covariate(reader, mapping, loans),
        )
        default = base.default and not leak and not behavioural
        values = {
            "moving": name in spool.moving,
            "default": default if named is None else name in named,
            "behavioural": behavioural,
            "leak": leak,
            "role": settings.role or None,
        }
        spoken = settings.model_dump(include={"label", "unit", "step"}, exclude_none=True)
        columns.append(base.model_copy(update=values | spoken))
    _warn_of_leaks(columns, remarks)
    return columns


def frozen(
    mapping: Mapping, columns: Sequence[Column], readers: dict[str, Reader], made: Sequence[str]
) -> Mapping:
    """The mapping with what was inferred written down, so that next month's file is read the same way."""
    if mapping.layout != NO_LAYOUT:
        return mapping
    settings = dict(mapping.columns)
    for column in columns:
        reader = readers[column.name]
        if (
            column.name not in (*made, *mapping.named(*DATE_KEYS))
            and reader.kind != "date"
            and not reader.unsettled_date
        ):
            own = reader.settings if reader.settings != ColumnSettings() else mapping.column(column.name)
            settings[column.name] = own.model_copy(update={"kind": reader.kind})
    chosen = [column.name for column in columns if column.default]
    covariates = chosen if mapping.covariates is None else mapping.covariates
    return mapping.model_copy(update={"columns": settings, "covariates": covariates})


def _examine(readers: dict[str, Reader], spool: Spool, mapping: Mapping) -> tuple[dict[str, str], set[str]]:
    """The suspected leaks with their reasons, and the columns that only repeat the age."""
    # A layout vouches for the columns that it labels, and a period-end column has been lagged.
    suspects = [
        name
        for name, reader in readers.items()
        if reader.kind != "date"
        and name not in mapping.named("term", *DATE_KEYS)
        and (each := mapping.column(name)).leak is None
        and not (each.period_end or each.role == "smm" or (each.label and mapping.layout != NO_LAYOUT))
    ]
    if not suspects:
        return {}, set()
    evidence = spool.evidence(suspects)
    categories = {name for name in suspects if readers[name].kind == "category"}
    clocks = {
        name for name in spool.moving.intersection(suspects) if is_the_age(evidence.values[name], evidence)
    }
    snapshot = bool(mapping.named("duration", *END_KEYS)) and not mapping.wide
    return find_leaks(evidence, spool.moving, categories, snapshot=snapshot), clocks


def _may_be_covariate(reader: Reader, mapping: Mapping, loans: int) -> bool:
    if reader.kind == "date" or reader.unsettled_date or reader.name in mapping.named(*DATE_KEYS):
        return False
    many = len(reader.levels) > min(MANY_LEVELS, max(loans / 2, 20))
    return not (many or is_identifier(reader.name) or mapping.column(reader.name).role == "smm")


def _warn_of_leaks(columns: Sequence[Column], remarks: Remarks) -> None:
    groups: dict[tuple[str, bool], list[str]] = {}
    for column in columns:
        if column.leak:
            groups.setdefault((column.leak, column.default), []).append(column.name)
    for (reason, used), names in groups.items():
        listed = some_of(names, 8)
        subject = f"The column {listed}" if len(names) == 1 else f"Each of the columns {listed}"
        result = (
            "yet the mapping makes it a covariate" if used else "so it is left out of the default covariates"
        )
        remarks.warnings.append(f"{subject} {reason}. That is look-ahead, {result}.")
