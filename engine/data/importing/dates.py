"""Dates in the usual spellings, read to the month. A column is read one way throughout."""

import datetime
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

_MONTH_NAMES = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_MONTHS = {name[:size]: month for month, name in enumerate(_MONTH_NAMES, start=1) for size in (3, 4, 9)}
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
TIME_OF_DAY = r"[ Tt]+\d{1,2}:\d\d.*$"
_QUARTER = re.compile(r"(\d{4})\W*q([1-4])|q([1-4])\W*(\d{4})|([1-4])q\W*(\d{4})")
_NEVER = re.compile(r"9999\W?12\W?31|(12\W31|31\W12)\W9999|0000-00-00")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_YEARS = range(1900, 2200)
_SERIALS = range(10_000, 80_000)

ANY = "any"
"""The order under which a date that can be read only one way is filed."""


@dataclass(frozen=True)
class Spelling:
    """What a column's distinct values allow."""

    readings: dict[str, dict[str, int]]
    """For each value, its month (12 * year + month - 1) under each order that fits it."""
    orders: set[str]
    """The orders that fit every value."""

    @property
    def unreadable(self) -> list[str]:
        return [value for value, months in self.readings.items() if not months]

    def months(self, order: str) -> dict[str, int]:
        return {value: each.get(order, each.get(ANY, 0)) for value, each in self.readings.items()}

    def doubtful(self) -> str | None:
        """A value whose month depends on the order, if the column does not settle that."""
        for value, months in self.readings.items():
            if len({month for order, month in months.items() if order in self.orders}) > 1:
                return value
        return None

    def monthly_order(self, least: int) -> str | None:
        """The order under which every date is the first of a month, if `least` months bear it out."""
        if self.orders == {"mdy", "ymd"} and len({value[0] for value in self.readings}) > 1:
            return "mdy"  # Serial dates would not lie a multiple of 10,000 days apart.
        parts = [re.findall(r"\d+", value) for value, each in self.readings.items() if ANY not in each]
        for order, day in (("dmy", 0), ("mdy", 1)):
            if order in self.orders and all(len(each) > 2 and int(each[day]) == 1 for each in parts):
                return order if len({int(each[1 - day]) for each in parts}) >= least else None
        return None


def spelling(values: Iterable[str]) -> Spelling:
    readings = {value: _readings(value) for value in values}
    orders = {"dmy", "mdy", "ymd"}
    for months in readings.values():
        if months and ANY not in months:
            orders &= set(months)
    return Spelling(readings, orders)


def are_period_numbers(values: Collection[str]) -> bool:
    """Whether the values count periods, as in 25, 26, 27, and are no dates."""
    return all(re.fullmatch(r"[(+−–-]?\d{1,4}([.,]0*)?[)-]?", value.strip()) for value in values)


def is_never(value: str) -> bool:
    """Whether a value is what databases put for a date that has not come, such as 9999-12-31."""
    return bool(_NEVER.match(value.strip()))


def is_quarter(value: str) -> bool:
    return bool(_QUARTER.fullmatch(value.strip().lower()))


def month_text(month: int) -> str:
    return f"{month // 12:04d}-{month % 12 + 1:02d}"


def _readings(value: str) -> dict[str, int]:
    text = re.sub(TIME_OF_DAY, "", value.strip()).lower()
    if quarter := _QUARTER.fullmatch(text):
        number, year = sorted(int(part) for part in quarter.groups() if part)
        return _valid({ANY: (year, 3 * number, 1)})
    if re.fullmatch(r"\d{2,3}([,.'\s]\d{3}){1,2}", text):
        text = re.sub(r"\D", "", text)  # A spreadsheet took it for an amount and grouped its digits.
    if digits := re.fullmatch(r"(\d{5,8})([.,]0*|(?<=^\d{5})[.,]\d{5,}|(?<=^\d{5})[.,]\d{1,3})?", text):
        return _from_digits(digits[1])
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th|m(?=\d))", " ", text))
    numbers = [part for part in parts if part.isascii() and part.isdigit()]
    words = [part for part in parts if part not in numbers and part[:3] not in _WEEKDAYS]
    if not words:
        return _from_numbers(numbers)
    if len(words) > 1 or words[0] not in _MONTHS or len(numbers) not in (1, 2):
        return {}
    if len(numbers[0]) == 4:
        numbers.reverse()
    day = int(numbers[0]) if len(numbers) == 2 else 1
    return _valid({ANY: (_year(numbers[-1]), _MONTHS[words[0]], day)})


def _from_digits(text: str) -> dict[str, int]:
    if len(text) >= 7:
        text = text.zfill(8)
        year_first = _valid({ANY: (int(text[:4]), int(text[4:6]), int(text[6:]))})
        return year_first or _from_numbers([text[:2], text[2:4], text[4:]])
    month_first = (int(text[-4:]), int(text[:-4]), 1)
    if len(text) == 6:
        return _valid({ANY: (int(text[:4]), int(text[4:]), 1)}) or _valid({"mdy": month_first})
    # Five digits are an Excel serial date, or MMYYYY that has lost its leading zero.
    choices = {"mdy": month_first} if 1970 <= month_first[0] <= 2070 else {}
    if int(text) in _SERIALS:
        day = _EXCEL_EPOCH + datetime.timedelta(int(text))
        choices["ymd"] = (day.year, day.month, day.day)
    return _valid(choices)


def _from_numbers(parts: list[str]) -> dict[str, int]:
    if len(parts) == 2 and 4 in map(len, parts):
        month, year = sorted(parts, key=len)
        return _valid({ANY: (int(year), int(month), 1)})
    if len(parts) != 3:
        return {}
    first, second, third = map(int, parts)
    if len(parts[0]) == 4:
        return _valid({ANY: (first, second, third)})
    year_last = _year(parts[2])
    return _valid({"dmy": (year_last, second, first), "mdy": (year_last, first, second)})


def _year(text: str) -> int:
    if len(text) > 2:
        return int(text)
    return int(text) + (1900 if int(text) >= 69 else 2000)


def _valid(choices: dict[str, tuple[int, int, int]]) -> dict[str, int]:
    months = {}
    for order, (year, month, day) in choices.items():
        try:
            datetime.date(year, month, day)
        except (ValueError, OverflowError):
            continue
        if year in _YEARS:
            months[order] = 12 * year + month - 1
    return months
