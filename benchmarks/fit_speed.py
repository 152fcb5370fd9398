"""A converged posterior beside lifelines' two Cox fits, on a simulated book with 12 fixed covariates.

    python -m benchmarks.fit_speed [--loans 109000] [--repeats 3]

Both start from the same CSV file and are timed as whole processes. Runoff's time is that of `runoff import`
plus `runoff fit`, with an empty compilation cache and no holdout. The estimates must agree.
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import RUNOFF, describe_machine, measure

MOST_RATIO, MOST_GB = 4, 2

_SIMULATE = """
import sys
from benchmarks.books import fixed_book
fixed_book(int(sys.argv[2]), 12).to_csv(sys.argv[1], index=False)
"""
_COX = """
import json, sys
import pandas as pd
from lifelines import CoxPHFitter
book, found = pd.read_csv(sys.argv[1]).drop(columns="loan_id"), {}
for cause in ("prepay", "default"):
    fitted = CoxPHFitter().fit(book.assign(event=book["event"] == cause), "duration", "event")
    found |= {f"{cause}.theta[{name}]": value for name, value in fitted.params_.items()}
print(json.dumps(found))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--loans", type=int, default=109_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    coxes, imports, fits = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        book, spec = f"{folder}/book.csv", Path(folder) / "spec.toml"
        measure([sys.executable, "-c", _SIMULATE, book, str(options.loans)])
        spec.write_text("holdout = 0\nstandardize = false\n")
        for repeat in range(options.repeats):
            fresh = {
                "RUNOFF_HOME": f"{folder}/home-{repeat}",
                "JAX_COMPILATION_CACHE_DIR": f"{folder}/cache-{repeat}",
            }
            coxes.append(measure([sys.executable, "-c", _COX, book]))
            imports.append(measure([*RUNOFF, "import", "book", book], fresh))
            fits.append(measure([*RUNOFF, "fit", "book", str(spec), "--json"], fresh))

    run, cox = json.loads(fits[0].output), json.loads(coxes[0].output)
    gap = max(
        abs(run["parameters"][name]["mean"] - value) / run["parameters"][name]["sd"]
        for name, value in cox.items()
    )
    print(f"{options.loans:,} simulated loans; {describe_machine()}; medians of {options.repeats}.\n")
    print("| | Seconds | Peak memory, GB |\n|---|---|---|")
    seconds = []
    for name, results in (
        ("lifelines, two Cox fits", coxes),
        ("runoff import", imports),
        ("runoff fit", fits),
    ):
        seconds.append(statistics.median(each.seconds for each in results))
        print(f"| {name} | {seconds[-1]:.1f} | {max(each.peak_gb for each in results):.2f} |")
    ratio, least_ess = (
        (seconds[1] + seconds[2]) / seconds[0],
        min(each["ess_bulk"] for each in run["parameters"].values()),
    )
    print(
        f"\nThe fit takes {seconds[2] / seconds[0]:.1f} times lifelines' time, "
        f"and {ratio:.1f} times with the import."
    )
    print(
        f"Converged: {run['converged']}. Least bulk ESS: {least_ess:,.0f}. Largest gap from Cox: "
        f"{gap:.2f} sd."
    )
    if (
        not run["converged"]
        or gap > 1
        or ratio > MOST_RATIO
        or max(each.peak_gb for each in imports + fits) >= MOST_GB
    ):
        raise SystemExit(
            f"Missed: converged, within 1 sd of Cox, at most {MOST_RATIO} times, under {MOST_GB} GB."
        )


if __name__ == "__main__":
    main()
