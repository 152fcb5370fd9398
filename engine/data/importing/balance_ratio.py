"""The running sum of a loan's actual over its scheduled balance, from its first row.

It rises by one a period while the loan keeps to its schedule, and by less once the borrower is ahead. The
schedule is a level payment from the first known balance to the end of the term, at the rate known then.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from engine.data.importing.mapping import ColumnSettings
from engine.data.interest import are_percentages

if TYPE_CHECKING:
    from engine.data.importing.known import Known

_LEAST_SCHEDULED = 0.05  # of the first balance; nearer to maturity the ratio explodes


def balance_ratio(
    known: "Known", balance: str, rates: Sequence[str], periods_per_year: int, *, period_end: bool
) -> np.ndarray:
    """At each moment. It is missing while the balance is, and the last ratio fills in for that time."""
    histories, batch = known.histories, known.histories.batch
    loan, first, owed = batch.loan, batch.first_rows(), batch.rows(balance)
    age = np.maximum(histories.age if period_end else histories.start, 0)
    rate = batch.rows(rates[0])
    rate = np.where(np.isnan(rate), batch.rows(rates[-1]), rate)
    rate = rate / (100 if are_percentages(rate) else 1) / periods_per_year

    usable = np.flatnonzero((owed > 0) & (rate >= 0))
    anchor = np.full(len(first), len(loan) - 1)
    anchor[loan[usable][::-1]] = usable[::-1]
    anchored = np.isin(np.arange(len(first)), loan[usable])[loan] & (np.arange(len(loan)) >= anchor[loan])
    anchor = anchor[loan]
    term, growth = histories.loans["term"][loan], np.log1p(np.maximum(rate[anchor], 1e-12))
    with np.errstate(all="ignore"):
        scheduled = np.expm1(-growth * (term - age)) / np.expm1(-growth * (term - age[anchor]))
        ratio = owed / (owed[anchor] * scheduled)
    seen = anchored & (owed >= 0) & (term > age) & (scheduled >= _LEAST_SCHEDULED)

    latest = np.maximum.accumulate(np.where(seen, np.arange(len(loan)), -1))
    ratio = np.where(latest >= first[loan], ratio[latest], 1.0)
    before = np.roll(age, 1)
    before[first] = histories.loans["entry"]
    steps = ratio * np.maximum(age - np.maximum(before, histories.loans["entry"][loan]), 0)
    totals = np.cumsum(steps)
    totals -= (totals - steps)[first][loan]
    return known.timed(np.where(seen, totals, np.nan), ColumnSettings(period_end=period_end, initial=0))
