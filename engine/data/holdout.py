"""Keep some loans out of a fit."""

import hashlib

import numpy as np

from engine.arrays import Integers, Mask
from engine.data.panel import OUTCOMES, Panel


def held_out(panel: Panel, share: float, seed: int) -> Mask:
    """Which loans to keep out: `share` of each outcome, so that rare defaults are split fairly.

    Loans are ranked by a hash of their id, so the order of the file does not matter. The last loan of an
    outcome always stays in.
    """
    chosen = np.zeros(panel.info.loans, dtype=bool)
    if share == 0:
        return chosen
    for members in _shuffled_by_outcome(panel, seed):
        chosen[members[: min(int(share * len(members) + 0.5), max(len(members) - 1, 0))]] = True
    return chosen


def assign_folds(panel: Panel, folds: int, seed: int) -> Integers:
    """Each loan's fold, from 0, with every outcome dealt out evenly."""
    fold = np.empty(panel.info.loans, dtype=int)
    fold[np.concatenate(_shuffled_by_outcome(panel, seed))] = np.arange(panel.info.loans) % folds
    return fold


def _shuffled_by_outcome(panel: Panel, seed: int) -> list[Integers]:
    hashes = b"".join(
        hashlib.blake2b(f"{seed}:{loan}".encode(), digest_size=8).digest() for loan in panel.loans["loan_id"]
    )
    order = np.argsort(np.frombuffer(hashes, dtype="<u8"))
    return [order[(panel.loans["outcome"] == outcome).to_numpy()[order]] for outcome in OUTCOMES]
