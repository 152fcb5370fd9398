"""The words that cells hold (for missing values, flags and outcomes), and how messages list them."""

import re
from collections.abc import Sequence
from unicodedata import normalize

from engine.data.importing.mapping import Meaning

MISSING_TEXT = frozenset({"", "na", "n/a", "#n/a", "nan", "nat", "null", "<na>", "\\n"})
MISSING_NUMBERS = MISSING_TEXT | {
    *("none", "n.a.", "missing", "unknown", ".", "-", "--", "–", "—", "?"),
    *("#div/0!", "#value!", "#ref!", "#num!", "#null!", "inf", "-inf", "infinity", "-infinity"),
}
YES = frozenset({"1", "true", "t", "yes", "y", "x"})
NO = frozenset({"", "0", "false", "f", "no", "n"})

_STATUSES: dict[Meaning, str] = {
    "none": "|none|no event|current|active|open|performing|alive|ongoing|outstanding|live|censored|issued"
    r"|in grace period|delinquent|in arrears|late|late \(.*\)"
    r"|[1-8]?\d( [1-8]\d)? ?(dpd|days? (late|past due|delinquent))",
    "prepay": "prepay|prepaid|prepayment|pre paid|payoff|pay off|paid ?off|fully paid|paid in full"
    "|repaid|redeemed|refinanced|early repayment",
    "default": "default|defaulted|charged? ?off|write ?off|written off|foreclos(ure|ed)|reo|repossessed",
    "matured": "matured|maturity|mature",
    "censored": "sold|sale|repurchased|repurchase|transferred",
}
_WHOLE_NUMBER = re.compile(r"([+-]?\d{1,30})([.,]0{0,2})?")


def some_of(names: Sequence[str], most: int = 12) -> str:
    """The first few names, quoted, and how many more there are."""
    return ", ".join(map(repr, names[:most])) + (
        f" and {len(names) - most} more" if len(names) > most else ""
    )


def tidy(cell: str) -> str:
    """A cell without stray spaces, and a whole number without the ".0" that a re-save adds."""
    text = normalize("NFC", " ".join(cell.replace("\0", " ").split()))
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def code_key(cell: str) -> str:
    """What two spellings of one code share: 01, 1 and 1.0, or Paid_Off and paid off. Missing is ""."""
    text = tidy(cell).casefold()
    if whole := re.fullmatch(r"([+-]?\d{1,30})([.,]0*)?", text):
        return str(int(whole[1]))
    return "" if text in MISSING_TEXT else re.sub(r"[\s_-]+", " ", text)


def status_meaning(cell: str) -> Meaning | None:
    """What a status word says beyond doubt. A number says nothing: files disagree on 1 and 2."""
    key = code_key(cell)
    return next((meaning for meaning, words in _STATUSES.items() if re.fullmatch(words, key)), None)
