"""Each loan's own term of one cause's likelihood, for leaving loans out."""

from collections.abc import Iterator

import numpy as np

from engine.arrays import Floats, Integers
from engine.data.panel import Cause
from engine.models.competing_risks.baseline import Baseline
from engine.models.competing_risks.exposure import Exposure

_LOANS = 100


def loan_log_likelihoods(
    exposure: Exposure, cause: Cause, baseline: Baseline, shape: Floats, theta: Floats
) -> Iterator[tuple[Integers, Floats]]:
    """Blocks of loans, in order, with (loan, draw). `shape` and `theta` are (parameter, draw)."""
    block, slot = np.nonzero(exposure.weight)
    order = np.argsort(exposure.loan[block, slot], kind="stable")
    block, slot, events = block[order], slot[order], exposure.events[cause]
    loans, firsts = np.unique(exposure.loan[block, slot], return_index=True)
    firsts = np.append(firsts, len(block))
    for first in range(0, len(loans), _LOANS):
        chosen, edges = loans[first : first + _LOANS], firsts[first : first + _LOANS + 1]
        blocks, slots = block[edges[0] : edges[-1]], slot[edges[0] : edges[-1]]
        knots, index = np.unique([exposure.start[blocks], exposure.stop[blocks]], return_inverse=True)
        (start, stop), cumulative = (
            index.reshape(2, -1),
            baseline.cumulative_hazard(exposure.knots[knots], shape),
        )
        expected = np.exp(exposure.x[blocks, slots] @ theta) * (cumulative[stop] - cumulative[start])
        values = -np.add.reduceat(expected, edges[:-1] - edges[0])

        ended = slice(*np.searchsorted(events.loan, [chosen[0], chosen[-1] + 1]))
        log_hazard = baseline.log_hazard(exposure.knots[events.knot[ended]], shape)
        values[np.searchsorted(chosen, events.loan[ended])] += log_hazard + events.x[ended] @ theta
        yield chosen, values
