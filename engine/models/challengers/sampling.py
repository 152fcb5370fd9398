"""A sample of a large book that keeps its rare outcomes."""

import numpy as np

from engine.arrays import Floats, Mask
from engine.data.panel import Panel


def sample_loans(panel: Panel, training: Mask, most: int, seed: int) -> tuple[Mask, Floats, list[str]]:
    """At most `most` training loans, every loan's weight, and a warning if any were left out.

    The outcomes share the places equally, and one with too few loans passes its spare places on. Weights undo
    the sampling, so each outcome's sample stands for all of its loans.
    """
    weight = panel.loans["weight"].to_numpy(dtype=float, copy=True)
    if training.sum() <= most:
        return training, weight, []
    random, chosen = np.random.default_rng(seed), np.zeros_like(training)
    outcome = panel.loans["outcome"].to_numpy(dtype=str)
    groups = [np.flatnonzero(training & (outcome == each)) for each in np.unique(outcome[training])]
    for done, group in enumerate(sorted(groups, key=len)):
        places = max((most - int(chosen.sum())) // (len(groups) - done), 1)
        drawn = random.choice(group, min(places, len(group)), replace=False)
        chosen[drawn] = True
        weight[drawn] *= len(group) / len(drawn)
    warning = (
        f"The fit took a sample of {chosen.sum():,} of the {training.sum():,} training loans (seed {seed}). "
        "Rare outcomes are kept first, and weights undo the sampling."
    )
    return chosen, weight, [warning]
