"""Each row's SMM: read from the file's own column, or derived from balances, rate and term.

SMM = (scheduled balance - actual balance) / scheduled balance. A payoff is left out wherever a quiet period
would have been, and no period is left out for how much was paid in it. Else payoffs, which can always be
seen, would be over-counted.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, Mask
from engine.data.interest import are_percentages
from engine.data.panel import Column, Panel, PanelInfo, Role
from engine.errors import RunoffError
from engine.words import amount, count, listing, percent

TOLERANCE = 10.0
"""In the balance's currency. An original balance rounded to 1,000 moves a monthly payment by up to 5."""
_ROLES: tuple[Role, ...] = (
    "balance",
    "original_balance",
    "rate",
    "original_rate",
    "payment",
    "months_late",
    "modified",
)
_LONG = "Covers more or less than one period"
_OUT_OF_STEP = "No curtailment: an instalment came early, late or not at all"
_DEFAULTS = "Ends in default"
_MATURES = "Ends at maturity, or with the last scheduled payment"
_FEWEST_ON_SCHEDULE = 0.25
_MOST_TOLERANCE = 0.2  # as a share of the median payment
_SAME_PAYMENT = 0.001  # the share by which two payments may differ, however small the tolerance


@dataclass(frozen=True)
class Smm:
    values: Floats
    """One for each of the panel's rows; NaN where the row is left out."""
    left_out: dict[str, int]
    """Rows by the first reason that applies."""
    source: str
    """Where the values come from, as a sentence."""
    out_of_step: Mask
    """Rows whose balance is off its schedule only because an instalment came early, late or not at all."""
    warnings: list[str]

    def rows_of(self, panel: Panel, loans: Mask) -> Integers:
        """These loans' rows that have a value."""
        return np.flatnonzero(loans[panel.rows["loan"].to_numpy()] & ~np.isnan(self.values))

    def census(self) -> pd.DataFrame:
        """Every row of the panel, counted once: `kind`, whether it is `used`, and `rows`."""
        values = self.values
        used = {
            "No curtailment": (values == 0) & ~self.out_of_step,
            _OUT_OF_STEP: (values == 0) & self.out_of_step,
            "Partial curtailment": (values > 0) & (values < 1),
            "Full payoff": values == 1,
        }
        rows = [
            (kind, True, int(mask.sum())) for kind, mask in used.items() if kind != _OUT_OF_STEP or mask.any()
        ]
        rows += [(reason, False, number) for reason, number in self.left_out.items()]
        return pd.DataFrame(rows, columns=["kind", "used", "rows"]).assign(source=self.source)


class _Measured(NamedTuple):
    values: Floats
    reasons: dict[str, Mask]
    """For leaving a row out."""
    out_of_step: Mask
    warnings: list[str]


def smm_columns(info: PanelInfo) -> dict[str, Column]:
    """By role, the columns that SMM comes from."""
    found: dict[str, Column] = {
        each.role: each for each in info.columns if each.role and each.kind == "number"
    }
    return (
        {"smm": found["smm"]} if "smm" in found else {role: found[role] for role in _ROLES if role in found}
    )


def lacking_for_smm(panel: Panel) -> list[str]:
    """What keeps SMM from being read or derived, as phrases."""
    columns = smm_columns(panel.info)
    needs = {
        "a balance for each period (the role 'balance')": "balance" in columns and columns["balance"].moving,
        "the interest rate (the role 'rate' or 'original_rate')": {"rate", "original_rate"} & set(columns),
        "the 'term' or the monthly payment (the role 'payment')": "payment" in columns
        or panel.loans["term"].notna().any(),
    }
    return [] if "smm" in columns else [need for need, met in needs.items() if not met]


def observe_smm(panel: Panel, tolerance: float = TOLERANCE) -> Smm:
    """Extra principal of at most `tolerance` counts as none. A column of SMM is taken as it is."""
    if lacking := lacking_for_smm(panel):
        raise RunoffError(
            f"This data set has no column of SMM, and deriving one needs {listing(lacking)}. "
            "Import it with a mapping that says which columns those are."
        )
    history = _History(panel)
    if "smm" in history.columns:
        values, reasons, out_of_step, doubts = _read(history)
        source = f"SMM is read from the column {history.columns['smm'].name!r}."
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            values, reasons, out_of_step, doubts = _derive(history, tolerance)
        payment = "stated" if "payment" in history.columns else "level"
        source = (
            f"SMM is derived from each {panel.info.unit}'s balances, the rate and the {payment} payment. "
            f"Extra principal of up to {amount(tolerance)} counts as none."
        )
    used, left_out = np.ones(len(values), dtype=bool), {}
    for reason, applies in reasons.items():
        if number := int((used & applies).sum()):
            left_out[reason] = number
        used &= ~applies
    return Smm(np.where(used, values, np.nan), left_out, source, out_of_step, doubts)


def smm_census(panel: Panel, tolerance: float) -> pd.DataFrame:
    return observe_smm(panel, tolerance).census()


def smm_warnings(panel: Panel, tolerance: float) -> list[str]:
    return observe_smm(panel, tolerance).warnings


def annualised(smm: Floats, periods_per_year: int) -> Floats:
    """CPR."""
    return 1 - (1 - smm) ** periods_per_year


class _History:
    """The panel's rows, with any column as it stood when each began and ended."""

    def __init__(self, panel: Panel) -> None:
        self.panel, self.columns = panel, smm_columns(panel.info)
        self.loan, self.start, stop = (panel.rows[name].to_numpy() for name in ("loan", "start", "stop"))
        self.long = np.abs(stop - self.start - 1) > 1e-9
        self.first = np.diff(self.loan, prepend=-1) != 0
        self.last = np.roll(self.first, -1)
        self.after_gap = ~self.first & (self.start != np.roll(stop, 1))
        self.months = 12 // panel.info.periods_per_year

    def ends_in(self, outcome: str) -> Mask:
        return self.last & (self.panel.loans["outcome"] == outcome).to_numpy()[self.loan]

    def at_term(self) -> Mask:
        """The rows in which a loan that ends has matured, and not paid early."""
        term = self.panel.loans["term"].to_numpy()[self.loan]
        return self.ends_in("matured") | (self.start + 1 >= term - 1)

    def final(self) -> Mask:
        """The rows in the data's last calendar period, or at the last age of the loans with no date."""
        origination = self.panel.loans["origination"].to_numpy()[self.loan]
        period = pd.Series(np.nan_to_num(origination) + self.start)
        return (period == period.groupby(np.isnan(origination)).transform("max")).to_numpy()

    def stored(self, role: str) -> Floats:
        """All NaN if no column has the role."""
        if not (column := self.columns.get(role)):
            return np.full(len(self.loan), np.nan)
        values = self.panel.values(column.name).to_numpy()
        return values if column.moving else values[self.loan]

    def closing(self, role: str) -> Floats:
        """A row holds what was known when it began, so its own end shows on the next."""
        column, values = self.columns.get(role), self.stored(role)
        if not (column and column.moving):
            return values
        if column.lagged:
            latest = self.panel.latest([column.name])[column.name].to_numpy()
            return np.where(self.last, latest[self.loan], np.roll(values, -1))
        return np.where(self.last | np.roll(self.after_gap, -1), np.nan, np.roll(values, -1))

    def before(self, values: Floats) -> Floats:
        return np.where(self.first, np.nan, np.roll(values, 1))

    def follows(self, holds: Mask) -> Mask:
        """Whether it holds for the same loan's period just before."""
        return np.roll(holds, 1) & ~self.first & ~self.after_gap

    def precedes(self, holds: Mask) -> Mask:
        return np.roll(holds & ~self.first & ~self.after_gap, -1)

    @cached_property
    def balances(self) -> tuple[Floats, Floats]:
        """Opening and closing. An opening balance that only stands in for an unknown one is NaN."""
        stored, original = self.stored("balance"), self.stored("original_balance")
        if self.columns["balance"].lagged:
            opening, closing = stored, self.closing("balance")
        elif _mostly(stored == 0, self.ends_in("prepay")):  # a closing balance, though not marked as one
            opening, closing = np.where(self.first, original, self.before(stored)), stored
        else:
            return stored, self.closing("balance")
        # A first row is given the origination value, however late the loan enters, or else its own.
        borrowed = (opening == closing) | ((self.start > 0) & ((opening == original) | np.isnan(original)))
        return np.where(self.after_gap | (self.first & borrowed), np.nan, opening), closing

    def payoffs(self) -> tuple[Mask, Mask, Mask]:
        """The rows in which a loan pays off early, those after its payoff, and those in which it matures.

        A file may report the payoff a period or more after the balance has gone.
        """
        (opening, closing), loans = self.balances, self.panel.loans
        repaid = loans["outcome"].isin(["prepay", "matured"]).to_numpy()[self.loan]
        owing = pd.Series((closing > 0) | (opening > 0))[::-1]
        owes_later = owing.groupby(self.loan[::-1]).cummax().to_numpy()[::-1]
        emptied = repaid & (opening > 0) & (closing == 0) & ~self.last & ~np.roll(owes_later, -1)
        closed = pd.Series(emptied).groupby(self.loan).cummax().to_numpy() & ~emptied
        ends = emptied | (repaid & self.last & ~closed)
        matured = self.at_term()
        return ends & ~matured, closed, ends & matured

    def monthly_rates(self) -> tuple[Floats, Floats]:
        """As each row began, and at origination."""
        current, original = (_as_fraction(self.stored(role)) / 12 for role in ("rate", "original_rate"))
        return np.where(np.isnan(current), original, current), original


def _read(history: _History) -> _Measured:
    """A file may give 1 wherever a balance goes, though a liquidation or a maturity is no payoff."""
    values = history.closing("smm") if history.columns["smm"].lagged else history.stored("smm")
    defaults = (history.panel.loans["outcome"] == "default").to_numpy()[history.loan]
    ends = (values == 1) | history.ends_in("prepay") | history.ends_in("matured")
    reasons = {
        _LONG: history.long,
        _DEFAULTS: defaults & (history.last | (values == 1)),
        _MATURES: ends & history.at_term(),
        "Has no SMM": np.isnan(values),
    }
    return _Measured(values, reasons, np.zeros(len(values), dtype=bool), [])


def _derive(history: _History, tolerance: float) -> _Measured:
    (opening, closing), (paid_off, closed, matured) = history.balances, history.payoffs()
    rate, original_rate = history.monthly_rates()
    step = _rounding_step(closing)
    rounded_opening, rounded_closing = (
        (each > 0) & (each % step == 0) & (step > tolerance) & (rate != 0) for each in (opening, closing)
    )
    rounded_opening &= history.start > 0  # amounts lent are round
    exact_opening = np.where(rounded_opening | (opening <= 0), np.nan, opening)
    exact_closing = np.where(rounded_closing | (closing <= 0), np.nan, closing)
    payment, uncertain = _payments(history, exact_opening, exact_closing, rate, original_rate, tolerance)
    scheduled = (opening - payment * _annuity(rate, history.months)) * (1 + rate) ** history.months
    gap = np.round(scheduled - closing, 6)
    late_after = (history.closing("months_late") > 0) & ~paid_off
    missed = (closing >= opening) & (opening > 0) & (opening - scheduled > tolerance) & ~paid_off
    missed &= ~(rounded_opening | rounded_closing)
    skipped = missed & ~late_after & ~history.ends_in("default")
    extra = _net_of_instalments(history, gap, skipped, payment * history.months, tolerance)
    values = np.where(paid_off, 1.0, np.where(extra > tolerance, extra / scheduled, 0.0))

    masked_closing = ~(closing > 0) & ~paid_off
    # Where first balances are hidden, a loan that pays off at once is the only kind that could be measured.
    hidden_first = history.first & _mostly(masked_closing | rounded_closing, history.first & ~paid_off)
    # Likewise where the data end before the balances that would close their last period.
    final, unclosed = history.final(), np.isnan(closing)
    hidden_last = final & (unclosed[history.last].all() or _mostly(unclosed, final & ~paid_off))
    reasons = {
        _LONG: history.long,
        _DEFAULTS: history.ends_in("default"),
        "Comes after the balance reached zero": closed,
        _MATURES: matured | ((opening > 0) & (scheduled <= tolerance)),
        "The loan has been modified": (history.stored("modified") > 0) | (history.closing("modified") > 0),
        "Delinquent, or curing a delinquency": (history.stored("months_late") > 0) | late_after,
        "Follows a gap in the loan's history": history.after_gap & np.isnan(opening),
        "The loan's first row, with no balance reported before it": history.first & np.isnan(opening),
        "The data end before the period's closing balance": hidden_last,
        "A balance is masked or missing": ~(opening > 0) | masked_closing | (hidden_first & paid_off),
        f"A balance is rounded to {amount(step)}": rounded_opening | rounded_closing,
        "The rate, term or payment is unknown": np.isnan(scheduled),
        "Follows two periods in which no principal was paid": history.follows(
            missed & history.follows(missed)
        ),
    }
    stays = ~np.any(list(reasons.values()), axis=0) & (values < 1)
    usual = float(np.median(payment[payment > 0])) if (payment > 0).any() else np.inf
    leeway = max(tolerance, min(TOLERANCE, _MOST_TOLERANCE * usual))
    warnings = [
        *_tolerance_doubts(tolerance, usual),
        *_schedule_doubts(gap[stays], leeway, history.panel.info.unit),
        *_payment_doubts(len(np.unique(history.loan[uncertain & stays]))),
    ]
    return _Measured(values, reasons, missed | (gap > tolerance), warnings)


def _net_of_instalments(
    history: _History, gap: Floats, skipped: Mask, instalment: Floats, tolerance: float
) -> Floats:
    """Extra principal, less what stands for a neighbouring period in which none was paid.

    One instalment may take as much as its whole amount off the balance, since it may meet no interest.
    """

    def without_one(extra: Floats, principal: Floats) -> Floats:
        return np.where(extra <= instalment + tolerance, np.minimum(extra, 0), extra - principal)

    due_next, due_before = -np.roll(gap, -1), -np.roll(gap, 1)
    early = history.precedes(skipped) & (gap >= due_next - tolerance)
    late = history.follows(skipped & ~history.follows(early)) & (gap >= due_before - tolerance)
    extra = np.where(late, without_one(gap, due_before), gap)
    return np.where(early, without_one(extra, due_next), extra)


def _schedule_doubts(gap: Floats, tolerance: float, unit: str) -> list[str]:
    """A term in years, a monthly rate or a payment with escrow would otherwise pass in silence."""
    if not len(gap) or (share := float((np.abs(gap) <= tolerance).mean())) >= _FEWEST_ON_SCHEDULE:
        return []
    pace, effect = ("faster", "overstated") if np.median(gap) > 0 else ("more slowly", "understated")
    return [
        f"The balance follows its schedule in only {percent(share)} of the {unit}s, and as a rule falls "
        f"{pace}, so curtailments may be {effect}. Check that the rate is yearly, the term is in {unit}s and "
        "the payment is of principal and interest alone, and that the tolerance suits the currency."
    ]


def _tolerance_doubts(tolerance: float, payment: float) -> list[str]:
    if tolerance <= _MOST_TOLERANCE * payment:
        return []
    return [
        f"The tolerance of {amount(tolerance)} is large beside the median monthly payment of "
        f"{amount(payment)}, so partial curtailments may count as none. Lower smm_tolerance: if the "
        f"balances are in thousands, {TOLERANCE / 1000:g} stands for {TOLERANCE:g}."
    ]


def _payment_doubts(loans: int) -> list[str]:
    if not loans:
        return []
    return [
        f"The payment is uncertain for {count(loans, 'loan')}, first seen after origination and always "
        "paying more than the balance then called for. A loan's least payment is taken as scheduled if it "
        "recurs, which hides a steady extra amount; otherwise its curtailments may be overstated. "
        "A column with the role 'payment' would settle it."
    ]


def _payments(
    history: _History, opening: Floats, closing: Floats, rate: Floats, original_rate: Floats, tolerance: float
) -> tuple[Floats, Mask]:
    """The scheduled monthly payment, and the rows in which it is uncertain.

    A curtailment shortens the loan and leaves its payment alone. A change of rate sets a new payment.
    One that is too low would show as a curtailment in every period, so it is checked against what was paid.
    """
    term = history.panel.loans["term"].to_numpy()[history.loan] * history.months
    level = opening / _annuity(rate, term - history.start * history.months)
    level = np.where(np.isfinite(level) & (level > 0), level, np.nan)
    new_rate = history.first | (rate != np.roll(rate, 1))
    spell = np.cumsum(new_rate)
    reset = _within(spell, level, "first")
    first_spell = spell == np.maximum.accumulate(spell * history.first)
    as_lent = history.stored("original_balance") / _annuity(rate, term)
    unchanged = first_spell & (as_lent > 0) & ~(np.abs(rate - original_rate) > 1e-9)
    stated = history.stored("payment")
    holds = (stated > 0) & ("payment" in history.columns and history.columns["payment"].moving)
    is_stated = holds | ((stated > 0) & (first_spell | np.isnan(reset)))
    payment = np.where(is_stated, stated, np.where(unchanged, as_lent, reset))

    paying, idle = closing < opening, closing >= opening
    paid = (opening - closing / (1 + rate) ** history.months) / _annuity(rate, history.months)
    paid = np.where(paying, paid, np.nan)
    slack = np.maximum(tolerance / history.months, _SAME_PAYMENT * payment)

    # After an interest-only run, seen or before entry, the balance has less time in which to be repaid.
    resumes = history.follows(idle & ~history.follows(paying)) & ~idle
    stretch = np.cumsum(new_rate | resumes)
    needed = _within(stretch, level, "first")
    met = np.where(np.isnan(paid), np.nan, paid >= needed - slack)
    kept_to = np.where(np.isnan(paid), np.nan, np.abs(paid - needed) <= slack)
    # A loan in arrears also pauses and then pays more, so any other must keep to the new payment exactly.
    mostly_idle = pd.Series(idle.astype(int) - paying).groupby(history.loan).cumsum().to_numpy() > 0
    was_interest_only = _within(stretch, resumes & mostly_idle, "first")
    borne_out = _within(stretch, np.where(was_interest_only, met, kept_to), "mean") > 0.5
    may_rise = _within(stretch, resumes | (history.first & (history.start > 1)), "first") > 0
    may_rise &= ~holds & (~is_stated | (stated <= _within(history.loan, opening * rate, "max") + slack))
    payment = np.where(may_rise & borne_out & (needed > payment + slack), needed, payment)

    # A balance first seen late may have been curtailed already, and then calls for too little.
    seen_late = _within(spell, np.where(np.isnan(level), np.nan, history.start), "first") > 0
    least = _within(stretch, np.where(paid >= payment - slack, paid, np.nan), "min")
    uncertain = first_spell & seen_late & ~is_stated & ~unchanged & (least > payment + slack)
    recurs = _within(stretch, np.abs(paid - least) <= slack, "sum") > 1
    return np.where(uncertain & recurs, least, payment), uncertain


def _within(groups: Integers, values: Floats | Mask, statistic: str) -> Floats:
    """For each row, that of its group's known values."""
    return pd.Series(values, dtype=float).groupby(groups).transform(statistic).to_numpy()


def _annuity(rate: Floats, months: Floats | int) -> Floats:
    """What a payment of 1 a month is worth now."""
    return np.where(rate == 0, months, -np.expm1(-months * np.log1p(rate)) / rate)


def _as_fraction(rates: Floats) -> Floats:
    return rates / 100 if are_percentages(rates) else rates


def _rounding_step(balances: Floats) -> float:
    """The unit to which the whole book is rounded, or else 1,000, which agencies use for young loans."""
    return next((step for step in (1000, 100, 10) if _mostly(balances % step == 0, balances > 0)), 1000)


def _mostly(holds: Mask, among: Mask) -> bool:
    return bool(2 * (holds & among).sum() > among.sum())
