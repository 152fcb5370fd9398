"""Find columns that seem to be known only after the event.

Each test asks for a pattern that is both nearly perfect and far beyond chance, so that a strong honest
predictor passes. A leak that is only partial passes too: no test can stand in for knowing the data.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.data.importing.tables import fold
from engine.data.panel import OUTCOMES

NEARLY_ALL = 0.98
SEPARATION = 0.99
"""The area under the ROC curve from which one column tells the outcome almost perfectly."""
CHANCE = 1e-5
FEWEST_EVENTS = 8

_ENDINGS = {
    "default": ["default"],
    "are paid off": ["prepay", "matured"],
    "end": ["default", "prepay", "matured"],
}
_OUTCOME_NAME = re.compile(
    "recover(y|ies|ed)(?!score).*|lgd.*|(net|actual|reali[sz]ed)loss.*|loss(amount|severity)?"
    "|total(pymnt.*|rec(prncp|int|latefee|eived|over.*)|paid(amount)?)|last(pymnt|payment|fico).*"
    "|(charged?off|writeoff|writtenoff)(principal)?(amount|date)?|final(status|outcome)|zerobalance.*"
    "|(default|payoff|prepay|prepayment|liquidation|foreclosure|exit|closing)date"
)
_NOW = "(current|curr?|latest|last|updated|refreshed|recent|mostrecent|ending|closing|final|now|today)"
_FIGURE = (
    "(fico|vantage|(credit|bureau|risk)?(score|rating|grade)|c?ltv|dti|(interest|int|note)?rate|status"
    "|(loan|actual|principal|outstanding)*(balance|bal|upb|principal)|(property|home|collateral)value)"
)
_REFRESHED_NAME = re.compile(
    f"{_NOW}{_FIGURE}.*|{_FIGURE}(score)?{_NOW}|(outstanding|remaining)(balance|principal|upb|term)"
    f"|({_NOW}|max|worst)?(dpd|(days|months|payments)(late|pastdue|inarrears|delinquent))"
)


@dataclass(frozen=True)
class Evidence:
    """Some loans of each outcome, with their intervals."""

    outcome: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    weight: np.ndarray
    """How many of the panel's loans each one stands for."""
    loan: np.ndarray
    """Each interval's loan."""
    stop: np.ndarray
    values: dict[str, np.ndarray]
    """A value an interval for a column that moves, and else a value a loan."""


def find_leaks(
    evidence: Evidence, moving: set[str], categories: set[str], *, snapshot: bool
) -> dict[str, str]:
    """Each suspect column, with the reason as a clause. A `snapshot` has one row for a loan's whole life."""
    found = {}
    for name, values in evidence.values.items():
        test = _moving_leak if name in moving else _fixed_leak
        if reason := test(values, evidence, name in categories):
            found[name] = reason
        elif _OUTCOME_NAME.fullmatch(fold(name)) and name not in moving:
            found[name] = "is named like a figure that is known only afterwards"
        elif snapshot and _REFRESHED_NAME.fullmatch(fold(name)):
            found[name] = "is named like a figure that was refreshed after origination"

    spread = _spread_histories(evidence.values, found)
    return found | dict.fromkeys(spread, "is part of a history that is spread over numbered columns")


def _spread_histories(names: Iterable[str], leaks: Collection[str]) -> list[str]:
    """Families such as BAL1, BAL2, ... that have leaks among them, and others that run about as far."""
    families: dict[str, dict[str, int]] = defaultdict(dict)
    for name in names:
        if number := re.search(r"\d{1,4}", name):
            families[name.replace(number[0], "#", 1)][name] = int(number[0])
    ends = [max(each.values()) for each in families.values() if sum(name in leaks for name in each) >= 3]
    return [
        name
        for each in families.values()
        if len(each) >= 3 and any(0.8 * end <= max(each.values()) <= end for end in ends)
        for name in each
    ]


def is_the_age(values: np.ndarray, evidence: Evidence) -> bool:
    """Whether a moving column only repeats the age, which the baseline hazard already has."""
    return len(values) > 0 and np.ptp(values - evidence.stop) == 0


def _fixed_leak(values: np.ndarray, evidence: Evidence, category: bool) -> str | None:
    for ending, outcomes in _ENDINGS.items():
        hit = np.isin(evidence.outcome, [OUTCOMES.index(each) for each in outcomes])
        if how := _tells(values, hit, evidence.weight, category, cover=0.9 if ending == "end" else 0.05):
            return f"{how} loans that {ending}"
    return _tells_the_time(values, evidence, category)


def _tells_the_time(values: np.ndarray, evidence: Evidence, category: bool) -> str | None:
    """Among loans that ended, the time of the event is itself the outcome."""
    ended = evidence.outcome != OUTCOMES.index("censored")
    values, age, followed = values[ended], evidence.exit[ended], (evidence.exit - evidence.entry)[ended]
    filled = ~np.isnan(values)
    if min(filled.sum(), (~filled).sum()) >= 3 * FEWEST_EVENTS and _auc(followed, filled) >= 0.95:
        return "is filled only on loans that lasted long enough"
    if not category and filled.sum() >= 3 * FEWEST_EVENTS and min(age.std(), followed.std()) > 2:
        for time in (age[filled], followed[filled]):
            if (
                time.std() > 0
                and values[filled].std() > 0
                and abs(np.corrcoef(values[filled], time)[0, 1]) > 0.995
            ):
                return "gives away how long the loan lasted"
    return None


def _moving_leak(values: np.ndarray, evidence: Evidence, category: bool) -> str | None:
    last = np.diff(evidence.loan, append=-1) != 0
    later = np.diff(evidence.loan, prepend=-1) == 0
    before = np.roll(values, 1)
    changed = later & (values != before) & ~(np.isnan(values) & np.isnan(before))
    for ending, outcomes in _ENDINGS.items():
        hit = last & np.isin(evidence.outcome, [OUTCOMES.index(each) for each in outcomes])[evidence.loan]
        if how := _tells(values, hit, evidence.weight[evidence.loan], category, cover=0.05):
            return f"{how} the last row of loans that {ending}"
    if _only_among(changed[later], last[later], np.ones(later.sum())):
        return "changes only on a loan's last row"
    return None


def _tells(
    values: np.ndarray, hit: np.ndarray, weight: np.ndarray, category: bool, cover: float
) -> str | None:
    """How the values give away which cases are `hit`, as words that lead up to those cases."""
    if hit.all() or not hit.any():
        return None
    missing = np.isnan(values)
    usual, typical = _mode(values[~hit]), _mode(values[hit])
    for how, marked, least in (
        ("is filled only on", ~missing, cover),
        ("is missing only on", missing, cover),
        ("leaves its usual value only on", ~missing & (values != usual) & ~np.isnan(usual), cover),
        ("takes one of its values only on", values == typical, max(cover, 0.5)),
    ):
        if marked[hit].mean() >= least and _only_among(marked, hit, weight):
            return how
    if category:
        values = _share_of_others(values, hit)
        missing = np.isnan(values)
    events, others = (hit & ~missing).sum(), (~hit & ~missing).sum()
    if min(events, others) >= FEWEST_EVENTS and events >= hit.sum() / 2:
        auc = _auc(values[~missing], hit[~missing])
        # With few events a strong honest predictor can come close by luck, so the bar is higher.
        if (auc if category else max(auc, 1 - auc)) >= 1 - (1 - SEPARATION) * min(
            min(events, others) / 50, 1
        ):
            return "alone picks out, almost perfectly,"
    return None


def _only_among(marked: np.ndarray, hit: np.ndarray, weight: np.ndarray) -> bool:
    if hit.all() or not marked.any() or weight[marked & hit].sum() < NEARLY_ALL * weight[marked].sum():
        return False
    return bool(marked[~hit].mean() <= 1 - NEARLY_ALL and hit.mean() ** (marked & hit).sum() < CHANCE)


def _mode(values: np.ndarray) -> float:
    levels, counts = np.unique(values, return_counts=True)
    return float(levels[counts.argmax()])


def _share_of_others(codes: np.ndarray, hit: np.ndarray) -> np.ndarray:
    """Each level's share of hits, learnt on every second case and given to the rest, and the reverse."""
    level = np.nan_to_num(codes, nan=-1).astype(int) + 1
    shares, half = np.empty(len(codes)), np.arange(len(codes)) % 2 == 0
    for learn in (half, ~half):
        hits, cases = (np.bincount(level[learn], each, level.max() + 1) for each in (hit[learn], None))
        shares[~learn] = ((hits + hit.mean()) / (cases + 1))[level[~learn]]
    return shares


def _auc(score: np.ndarray, hit: np.ndarray) -> float:
    ranks, hits = pd.Series(score).rank().to_numpy(), hit.sum()
    return float((ranks[hit].sum() - hits * (hits + 1) / 2) / (hits * (len(hit) - hits)))
