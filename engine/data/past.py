"""A loan's record up to a moment, for models that forecast from how it has behaved."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from engine.data.panel import Panel

PAST = "\0past"
"""The column of `Past`s in a table of loans to forecast. No file can have a column of this name."""

BALANCE_RATIO = "balance_ratio"
"""The importer's column for the cumulative ratio of actual to scheduled balance."""


_USUAL_OUTCOMES = 2
_ROWS_SEEN = 200_000
_FEWEST_VALUES = 12  # distinct ones; with fewer, a column is a count or a code, and far from Gaussian


class Shift(NamedTuple):
    """A what-if: the last `periods` values of a column were higher by `amount`."""

    column: str
    periods: int
    amount: float


@dataclass(frozen=True, slots=True)
class Past:
    """It only points into the panel, so one for each loan of a book is cheap."""

    panel: Panel = field(repr=False)
    loan: int
    """Its position in the panel's `loans`."""
    age: float
    """Nothing later is read."""
    shifts: tuple[Shift, ...] = ()

    def shifted(self, *shifts: Shift) -> "Past":
        return replace(self, shifts=self.shifts + shifts)


def usual_outcomes(panel: Panel) -> list[str]:
    """The balance ratio and the file's own measures of behaviour. Failing those, any measure that moves."""
    moving = [each for each in panel.info.columns if each.moving and each.kind == "number" and not each.leak]
    own = [each for each in moving if each.role is None and not each.sources]
    behaviour = [each for each in moving if each.name == BALANCE_RATIO] + [
        each for each in own if each.behavioural
    ]
    for columns in (behaviour, [each for each in own if not each.lagged]):
        if found := [
            each.name for each in columns if is_measured(panel, each.name) and _persists(panel, each.name)
        ]:
            return found[:_USUAL_OUTCOMES]
    return []


def is_measured(panel: Panel, name: str) -> bool:
    return bool(panel.values(name)[:_ROWS_SEEN].nunique() > _FEWEST_VALUES)


def _persists(panel: Panel, name: str) -> bool:
    """Whether one period's value says much of the next, as it must for a line to forecast it."""
    values = panel.values(name)[:_ROWS_SEEN]
    earlier = values.groupby(panel.rows["loan"][:_ROWS_SEEN]).shift()
    return bool((values - earlier).var() < values.var())
