"""What is usual in a data set: all that a new application or a tape needs to know of its loans."""

from pydantic import BaseModel


class ColumnNorms(BaseModel, frozen=True):
    """Of a number column's last known values. None where there are no such values."""

    median: float | None
    current: float | None
    """The median among the loans that were seen last."""
    recent: float | None
    """The median among the newest twentieth of the loans."""
    usual: tuple[float, float] | None
    """The 1st and 99th percentiles of those above zero."""
    percentages: bool
    """Whether, as interest rates, they would be."""


class BookNorms(BaseModel, frozen=True):
    last_period: float | None
    commonest_term: int | None
    usual_terms: tuple[float, float] | None
    """The 1st and 99th percentiles."""


class Norms(BaseModel, frozen=True):
    """It stands in for the loans of a data set that came without them."""

    book: BookNorms
    columns: dict[str, ColumnNorms]
    deciles: dict[str, list[float]]
    """Of each number column, from its least value to its greatest."""
