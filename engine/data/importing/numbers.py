"""Numbers as people write them, in SQL: decimal commas, thousands separators, percent and currency signs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from engine.data.importing.staging import View, literal
from engine.data.importing.words import MISSING_NUMBERS

_DECORATION = r"[\s\p{Z}\p{Sc}%'’]|^\s*(us|c|a|r)\$|\b(usd|eur|gbp|chf|cad|aud)\b"
_MONTHS = r"|(months?|mos?|mths?)\.?\s*$"
_PATTERNS = {
    ".": r"[+-]?((\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?|\.\d+)(e[+-]?\d+)?",
    ",": r"[+-]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)(e[+-]?\d+)?",
}
_SENTINELS = [sign * (10**digits - 1) for digits in range(3, 10) for sign in (1, -1)]
_SPACES = " \t\xa0"
_TRUTH = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Example:
    place: int
    value: str


@dataclass(frozen=True)
class Survey:
    """How a text column's cells would read as numbers."""

    numbers: int
    strays: int
    """Cells that are neither numbers nor missing."""
    stray_values: list[Example]
    """The first few of them."""
    marks: dict[str, Example]
    """For each decimal mark, a cell that can be read with no other."""
    doubtful: Example | None
    """A cell such as 1,234, which reads differently by the mark."""
    percent: bool


class Numbers:
    """The SQL that reads one text column as numbers."""

    def __init__(
        self, view: View, name: str, missing: Collection[str], recode: dict[str, float], *, months: bool
    ) -> None:
        self._view = view
        self._cell = view.columns[name]
        self._decoration = _DECORATION + (_MONTHS if months else "")
        self._words: dict[str, float | None] = {
            **dict.fromkeys(MISSING_NUMBERS),
            **_TRUTH,
            **dict.fromkeys(word.strip(_SPACES).lower() for word in missing),
            **{word.strip(_SPACES).lower(): number for word, number in recode.items()},
        }

    def survey(self) -> Survey:
        cell = self._cell
        words = ", ".join(map(literal, self._words))
        filled = ", ".join(literal(word) for word, number in self._words.items() if number is not None)
        point, comma = (f"regexp_full_match(bare, {literal(_PATTERNS[mark])})" for mark in ".,")
        sort = (
            f"CASE WHEN word IN ({filled}) THEN 'plain' WHEN word IN ({words}) THEN 'missing' "
            f"WHEN {point} AND {comma} THEN CASE WHEN regexp_matches(bare, '[.,]') "
            "THEN 'doubt' ELSE 'plain' END "
            f"WHEN {point} THEN '.' WHEN {comma} THEN ',' ELSE 'stray' END"
        )
        found = self._view.database.ask(
            f"SELECT {sort} AS sort, sum(n), min({{'place': place, 'cell': cell}}, 8), "
            "bool_or(contains(cell, '%')) "
            f"FROM (SELECT {cell} AS cell, {self._word()} AS word, {self._bare()} AS bare, count(*) AS n, "
            f"min(place) AS place FROM {self._view.name} WHERE {cell} IS NOT NULL GROUP BY {cell}) "
            "GROUP BY sort"
        )
        counts = {sort: int(cells) for sort, cells, _, _ in found}
        firsts = {sort: [Example(*each.values()) for each in first] for sort, _, first, _ in found}
        return Survey(
            numbers=sum(counts.get(sort, 0) for sort in ("plain", "doubt", ".", ",")),
            strays=counts.get("stray", 0),
            stray_values=firsts.get("stray", []),
            marks={mark: firsts[mark][0] for mark in ".," if mark in firsts},
            doubtful=firsts["doubt"][0] if "doubt" in firsts else None,
            percent=any(percent for sort, _, _, percent in found if sort != "stray"),
        )

    def ignore(self, cells: Collection[str]) -> None:
        self._words |= dict.fromkeys(cell.strip(_SPACES).lower() for cell in cells)

    def sql(self, decimal: str) -> str:
        thousands = "," if decimal == "." else "."
        digits = f"replace(replace({self._bare()}, '{thousands}', ''), ',', '.')"
        cases = " ".join(
            f"WHEN {literal(word)} THEN {'NULL' if number is None else number}::DOUBLE"
            for word, number in self._words.items()
        )
        careful = f"CASE word {cases} ELSE TRY_CAST({digits} AS DOUBLE) END"
        careful = f"list_transform([{self._word()}], lambda word: {careful})[1]"
        if decimal == ".":
            careful = f"coalesce({plain_sql(self._cell)}, {careful})"
        return f"CASE WHEN {self._cell} IS NOT NULL THEN {careful} END"

    def _word(self) -> str:
        return f"lower(trim({self._cell}, '{_SPACES}'))"

    def _bare(self) -> str:
        """The cell without its decoration, and with a minus in front however it was written."""
        bare = f"regexp_replace(lower({self._cell}), {literal(self._decoration)}, '', 'g')"
        return rf"regexp_replace(translate({bare}, '−–', '--'), '^\((.+)\)$|^([^-].*)-$', '-\1\2')"


def plain_columns(view: View, names: Sequence[str]) -> list[str]:
    """The text columns that need no survey, as each cell is a number to DuckDB or plainly missing."""
    cells = [view.columns[name] for name in names]
    tests = [f"count({plain_sql(cell)}) = count(nullif(nullif({cell}, 'NA'), ''))" for cell in cells]
    answers = view.ask(", ".join(tests))[0] if names else ()
    return [name for name, plain in zip(names, answers, strict=True) if plain]


def points_in(view: View, names: Sequence[str]) -> dict[str, bool]:
    """The plain columns that have a point, and whether any cell shows that it is no thousands separator."""
    doubtful = r"'\s*[+-]?[1-9]\d{0,2}\.\d{3}\s*'"
    cells = [view.columns[name] for name in names]
    tests = [
        f"bool_or(NOT regexp_full_match({cell}, {doubtful})) FILTER (contains({cell}, '.'))" for cell in cells
    ]
    answers = view.ask(", ".join(tests))[0] if names else ()
    return {name: sure for name, sure in zip(names, answers, strict=True) if sure is not None}


def sentinels(view: View, numbers: dict[str, str]) -> dict[str, list[int]]:
    """For columns given as SQL, the values such as 9999 that are at least three times any other."""
    if not numbers:
        return {}
    listed = ", ".join(map(str, _SENTINELS))
    tests = [f"bool_or({sql} IN ({listed}))" for sql in numbers.values()]
    found = {}
    for name, suspect in zip(numbers, view.ask(", ".join(tests))[0], strict=True):
        if suspect:
            held, largest, variety = view.database.ask(
                "SELECT list(x ORDER BY x) FILTER (odd), max(abs(x)) FILTER (NOT odd), "
                "count(x) FILTER (NOT odd) "
                f"FROM (SELECT DISTINCT {numbers[name]} AS x, x IN ({listed}) AS odd FROM {view.name})"
            )[0]
            if variety >= 5 and (far := [int(each) for each in held if abs(each) >= 3 * largest]):
                found[name] = far
    return found


def plain_sql(cell: str) -> str:
    # DuckDB would take 2020_01 for 202001.
    return f"CASE WHEN NOT contains({cell}, '_') THEN TRY_CAST({cell} AS DOUBLE) END"
