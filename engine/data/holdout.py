"""Keep some loans out of a fit."""

import hashlib

import numpy as np

from engine.arrays import Mask
from engine.data.panel import OUTCOMES, Panel


def held_out(panel: Panel, share: float, seed: int) -> Mask:
    """Which loans to keep out: `share` of each outcome, so that rare defaults are split fairly.

    Loans are ranked by a hash of their id, so the order of the file does not matter. The last loan of an
    outcome always stays in.
    """
    chosen = np.zeros(panel.info.loans, dtype=bool)
    if share == 0:
        return chosen
    hashes = b"".join(
        hashlib.blake2b(f"{seed}:{loan}".encode(), digest_size=8).digest() for loan in panel.loans["loan_id"]
    )
    rank = np.frombuffer(hashes, dtype="<u8")
    for outcome in OUTCOMES:
        members = np.flatnonzero(panel.loans["outcome"] == outcome)
        size = min(int(share * len(members) + 0.5), max(len(members) - 1, 0))
        chosen[members[np.argsort(rank[members])[:size]]] = True
    return chosen
