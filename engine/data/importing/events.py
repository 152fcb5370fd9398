"""Read the event column's codes and the flag columns."""

from engine.data.importing.columns import Reader, distinct, too_many_levels
from engine.data.importing.inspection import Code
from engine.data.importing.mapping import MEANINGS, Mapping
from engine.data.importing.staging import View
from engine.data.importing.words import NO, YES, code_key, some_of, status_meaning, tidy
from engine.errors import RunoffError


def read_codes(view: View, mapping: Mapping) -> tuple[Reader, list[Code], RunoffError | None]:
    """The event column's reader, its codes, and the error to raise if any code has no meaning."""
    assert mapping.event
    name = mapping.event
    cells = distinct(view, name)
    if cells is None:
        raise too_many_levels(name)
    declared = {code_key(code): Code(code, meaning, 0) for code, meaning in mapping.codes.items()}
    blanks = set(map(code_key, mapping.column(name).missing or []))
    found: dict[str, Code] = {}
    lookup, unknown = {}, []
    for cell in cells:
        key = "" if code_key(cell.text) in blanks else code_key(cell.text)
        code = found.get(key) or declared.get(key) or Code(key and tidy(cell.text), status_meaning(key), 0)
        found[key] = Code(code.code, code.meaning, code.rows + cell.rows)
        if key or code.meaning != "none":
            lookup[cell.text] = float(MEANINGS.index(code.meaning or "none"))
        if code.meaning is None:
            unknown.append(cell)
    reader = Reader(name, "category", view.text(name), lookup, list(MEANINGS))
    codes = sorted(
        found.values(), key=lambda code: (len(code.code) if code.code.isdigit() else 99, code.code)
    )
    if not unknown:
        return reader, codes, None

    others = [
        code.code for code in codes if not code.meaning and code_key(code.code) != code_key(unknown[0].text)
    ]
    also = f" (nor of {some_of(others, 8)})" if others else ""
    what = (
        f"Runoff does not know the meaning of the event code {tidy(unknown[0].text)!r}{also}. Under [codes] "
        f"in a mapping, give each code one of {', '.join(MEANINGS)}."
    )
    return reader, codes, view.database.fault(unknown[0].place, name, what)


def read_flag(view: View, name: str, mapping: Mapping) -> Reader:
    cells = distinct(view, name)
    if cells is None:
        raise too_many_levels(name)
    unset = NO | set(map(code_key, mapping.column(name).missing or []))
    for cell in cells:
        if code_key(cell.text) not in YES | unset:
            what = f"{cell.text!r} is not a flag. Write 1 or 0, yes or no, or true or false."
            raise view.database.fault(cell.place, name, what)
    return Reader(
        name,
        "number",
        view.text(name),
        {cell.text: float(code_key(cell.text) not in unset) for cell in cells},
    )
