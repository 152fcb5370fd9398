"""`runoff score` beside scikit-survival's `concordance_index_ipcw`, on simulated loans and forecasts.

    python -m benchmarks.score_speed [--loans 100000 300000 1000000]

Runoff computes every metric, with intervals, for both causes at three horizons. scikit-survival computes its
one metric for the same six forecasts, at the first size only. Each is a whole process, and they must agree.
"""

import argparse
import json
import math
import sys
import tempfile

from benchmarks.measure import RUNOFF, describe_machine, measure

LEAST_RATIO, MOST_GB = 10, 2

_SIMULATE = """
import sys
import numpy as np
from benchmarks.books import fixed_book, true_theta
book = fixed_book(int(sys.argv[2]), 3)
x = book[["x0", "x1", "x2"]].to_numpy()
for cause, rate in (("prepay", 0.01), ("default", 0.001)):
    for horizon in (24, 48, 72):
        book[f"{cause}_{horizon}"] = -np.expm1(-rate * horizon * np.exp(x @ true_theta(cause, 3)))
book.drop(columns=["x0", "x1", "x2"]).round(7).to_csv(sys.argv[1], index=False)
"""
_PEER = """
import json, sys
import pandas as pd
from sksurv.metrics import concordance_index_ipcw
from sksurv.util import Surv
book, found = pd.read_csv(sys.argv[1]), {}
for name in book.columns[3:]:
    cause, horizon = name.split("_")
    loans = Surv.from_arrays(book["event"] == cause, book["duration"])
    found[name] = concordance_index_ipcw(loans, loans, book[name], tau=int(horizon))[0]
print(json.dumps(found))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--loans", type=int, nargs="+", default=[100_000, 300_000, 1_000_000])
    sizes, ours = parser.parse_args().loans, []
    print(f"Simulated loans; {describe_machine()}.\n")
    print("| Loans | runoff score, s | Nanoseconds over n log n | Peak memory, GB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for loans in sizes:
            measure([sys.executable, "-c", _SIMULATE, f"{folder}/{loans}.csv", str(loans)])
            ours.append(result := measure([*RUNOFF, "score", f"{folder}/{loans}.csv", "--json"]))
            scaled = 1e9 * result.seconds / (loans * math.log2(loans))
            print(f"| {loans:,} | {result.seconds:.1f} | {scaled:.0f} | {result.peak_gb:.2f} |", flush=True)
        peer = measure([sys.executable, "-c", _PEER, f"{folder}/{sizes[0]}.csv"])
    scores, ratio = json.loads(ours[0].output), peer.seconds / ours[0].seconds
    gap = max(abs(scores[name]["ipcw_c"] - value) for name, value in json.loads(peer.output).items())
    print(
        f"\nscikit-survival takes {peer.seconds:.0f} s on {sizes[0]:,} loans, "
        f"{ratio:.0f} times as long. Largest gap: {gap:.0e}."
    )
    if gap > 1e-9 or ratio < LEAST_RATIO or max(each.peak_gb for each in ours) >= MOST_GB:
        raise SystemExit(
            f"Missed: the same numbers, at least {LEAST_RATIO} times faster, under {MOST_GB} GB."
        )


if __name__ == "__main__":
    main()
