"""The figures that sum up a loan's forecast, as they build up period by period."""

from collections.abc import Iterable, Iterator

import numpy as np

from engine.arrays import Floats
from engine.data.panel import CAUSES
from engine.forecast.periods import Period

CURTAILMENT_KINDS = ("none", "partial", "full")
Figures = dict[str, Floats]
"""By name, each (loan, draw), from the start of a forecast to the end of a period.

default, prepay, matured, open  the chance of each fate
life                            the expected years on the book; under curtailments, weighted by balance
loss_share                      the expected discounted loss, as a share of the balance at the start
none, partial, full             the mean chance in a period of each kind of curtailment
smm, cpr                        the one speed that would leave as much as the expected curve does
"""


def running_figures(
    periods: Iterable[Period], ages: Floats, owed: Floats, at_stake: Floats, year: int
) -> Iterator[tuple[Period, Figures]]:
    """`owed` and `at_stake` are (period, loan): the scheduled balance as each begins and what a default in it
    would lose, both as shares of the first balance."""
    lengths = np.diff(ages).T[:, :, None]
    totals: Figures = {}

    def add(name: str, more: Floats) -> Floats:
        totals[name] = totals[name] + more if name in totals else more
        return totals[name]

    remaining: Floats = np.zeros(())
    defaulted: Floats = np.zeros(())
    for step, period in enumerate(periods):
        length, chances = lengths[step], period.chances
        figures = {
            fate: each for fate, each in chances.items() if fate in period.hazards or fate not in CAUSES
        }
        remaining = remaining if step else np.ones_like(chances["open"])
        if (outlook := period.curtailments) is None:
            figures["life"] = add("life", remaining * (length / year))
            remaining = chances["open"]
        else:
            figures["life"] = add("life", remaining * (length * owed[step, :, None] / year))
            remaining = remaining * (1 - outlook.smm)
            elapsed = add("elapsed", length)
            figures |= {
                kind: add(kind, getattr(outlook, kind) * (length > 0)) / np.ceil(elapsed - 1e-9)
                for kind in CURTAILMENT_KINDS
            }
            kept = remaining ** (1 / elapsed)
            figures |= {"smm": 1 - kept, "cpr": 1 - kept**year}
        if "default" in figures:
            figures["loss_share"] = add("loss", (chances["default"] - defaulted) * at_stake[step, :, None])
            defaulted = chances["default"]
        yield period, figures
