"""The curtailment model beside the study's centred model typed straight into NumPyro, and on a large book.

    python -m benchmarks.curtailment_speed [--only ess|memory] [--draws 1000] [--rows 1000000]

ess     Both fit the simulated reference table under the study's priors, with 4 chains and an empty
        compilation cache, and are timed as whole processes. Runoff's time is that of `runoff import` plus
        `runoff fit`. The figure is the least bulk ESS of the 48 coefficients over the seconds.
memory  `runoff fit` on a simulated book of at least so many loan-months, with every default but the holdout.
        Its SMM is derived from the balances.
"""

import argparse
import json
import math
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.measure import RUNOFF, describe_machine, measure

LEAST_RATIO, MOST_GB = 5, 4
TABLE = Path(__file__).parents[1] / "tests" / "reference" / "curtailment_table.csv.gz"
_PARTS = ("boundary", "full", "mean", "precision")
_CHAINS = 4
_FEWEST_ROWS_A_LOAN = 30

_SIMULATE = """
import sys
from engine import simulate_book
rows = int(sys.argv[2])
book = simulate_book(int(sys.argv[3]), model="curtailment")
usable = book["smm"].notna().groupby(book["loan_id"], observed=True).sum().cumsum()
kept = usable.index[: (usable < 1.005 * rows).sum() + 1]  # a few months are left out of the fit
book[book["loan_id"].isin(kept)].drop(columns="smm").to_parquet(sys.argv[1])
"""


def centred_fit(draws: int) -> dict[str, Any]:
    """The study's Stan program line for line, but with each likelihood over its own rows, as is usual."""
    import numpyro

    numpyro.set_host_device_count(_CHAINS)
    numpyro.enable_x64()
    import jax
    import numpy as np
    import pandas as pd
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS

    from engine.inference.arviz_bridge import chain_diagnostics

    table = pd.read_csv(TABLE).drop(columns=["loan_id", "age"])
    y = table.pop("smm").to_numpy()
    table.insert(0, "Intercept", 1.0)
    x, between = table.to_numpy(), (y > 0) & (y < 1)

    def model() -> None:
        with numpyro.plate("terms", x.shape[1]):
            centre = numpyro.sample("centre", dist.Normal(0, 5))
            tau = numpyro.sample("tau", dist.HalfCauchy(2.5))
            boundary, full, mean, precision = (
                numpyro.sample(part, dist.Normal(centre, tau)) for part in _PARTS
            )
        mu, phi = jax.nn.sigmoid(x[between] @ mean), jax.numpy.exp(x[between] @ precision)
        numpyro.sample("on_boundary", dist.Bernoulli(logits=x @ boundary), obs=1 - between)
        numpyro.sample("is_one", dist.Bernoulli(logits=x[~between] @ full), obs=y[~between])
        numpyro.sample("size", dist.Beta(mu * phi, (1 - mu) * phi), obs=y[between])

    chains = MCMC(NUTS(model), num_warmup=draws, num_samples=draws, num_chains=_CHAINS, progress_bar=False)
    chains.run(jax.random.key(0))
    found = chains.get_samples(group_by_chain=True)
    values = np.concatenate([found[part] for part in _PARTS], axis=2)
    checks = chain_diagnostics(values)
    names = [f"{part}[{term}]" for part in _PARTS for term in table.columns]
    return {
        "divergences": int(chains.get_extra_fields()["diverging"].sum()),
        "parameters": {
            name: {
                "mean": values[:, :, at].mean(),
                "ess_bulk": checks["ess_bulk"][at],
                "r_hat": checks["r_hat"][at],
            }
            for at, name in enumerate(names)
        },
    }


def against_centred(folder: Path, draws: int) -> list[str]:
    """Prints the figures, and returns the targets missed."""
    spec = folder / "paper.toml"
    spec.write_text('model = "curtailment"\npriors = "paper"\nstandardize = false\nholdout = 0\n')
    ours = _fresh(folder, "runoff")
    imported = measure([*RUNOFF, "import", "table", str(TABLE)], ours)
    fitted = measure([*RUNOFF, "fit", "table", str(spec), "--json"], ours)
    centred = measure(
        [sys.executable, "-m", "benchmarks.curtailment_speed", "--only", "centred", "--draws", str(draws)],
        _fresh(folder, "centred"),
    )
    run, theirs, rates = json.loads(fitted.output), json.loads(centred.output), []
    print("| | Seconds | Least bulk ESS | ESS a second | Worst R-hat |\n|---|---|---|---|---|")
    for name, seconds, result in (
        (f"Centred, {_CHAINS} × {draws:,} draws after as many of warm-up", centred.seconds, theirs),
        ("runoff import and fit", imported.seconds + fitted.seconds, run),
    ):
        least, worst = _extremes(result)
        rates.append(least / seconds)
        print(f"| {name} | {seconds:.1f} | {least:,.0f} | {rates[-1]:.1f} | {worst:.3f} |")
    gap = max(
        abs(own["mean"] - theirs["parameters"][name]["mean"]) / own["sd"]
        for name, own in run["parameters"].items()
    )
    print(
        f"\nRunoff gives {rates[1] / rates[0]:.1f} times the ESS a second. Converged: {run['converged']}. "
        f"Divergences of the centred model: {theirs['divergences']}. Largest gap in a mean: {gap:.2f} sd.\n"
    )
    targets = {
        f"{LEAST_RATIO} times the ESS a second": rates[1] >= LEAST_RATIO * rates[0],
        "a converged fit of the table": run["converged"],
        "means within 1 sd of the centred model's": gap < 1,
    }
    return [target for target, met in targets.items() if not met]


def large_book(folder: Path, rows: int) -> list[str]:
    """Prints the figures, and returns the targets missed."""
    import pandas as pd

    book, spec, fresh = str(folder / "book.parquet"), folder / "large.toml", _fresh(folder, "large")
    spec.write_text('model = "curtailment"\nholdout = 0\n')
    measure([sys.executable, "-c", _SIMULATE, book, str(rows), str(math.ceil(rows / _FEWEST_ROWS_A_LOAN))])
    imported = measure([*RUNOFF, "import", "book", book], fresh)
    fitted = measure([*RUNOFF, "fit", "book", str(spec), "--json"], fresh)
    run = json.loads(fitted.output)
    census = pd.read_parquet(next(Path(fresh["RUNOFF_HOME"], "runs", run["run"]).rglob("census.parquet")))
    used, (least, worst) = int(census.loc[census["used"], "rows"].sum()), _extremes(run)
    print("| | Seconds | Peak memory, GB |\n|---|---|---|")
    for name, each in (("runoff import", imported), ("runoff fit", fitted)):
        print(f"| {name} | {each.seconds:.1f} | {each.peak_gb:.2f} |")
    print(
        f"\n{used:,} simulated loan-months fitted, with {len(run['parameters'])} coefficients. "
        f"Converged: {run['converged']}. Least bulk ESS: {least:,.0f}. Worst R-hat: {worst:.3f}.\n"
    )
    targets = {
        f"{rows:,} rows": used >= rows,
        "a converged fit of the book": run["converged"],
        f"under {MOST_GB} GB": max(imported.peak_gb, fitted.peak_gb) < MOST_GB,
    }
    return [target for target, met in targets.items() if not met]


def _fresh(folder: Path, name: str) -> dict[str, str]:
    return {"RUNOFF_HOME": f"{folder}/{name}-home", "JAX_COMPILATION_CACHE_DIR": f"{folder}/{name}-cache"}


def _extremes(result: dict[str, Any]) -> tuple[float, float]:
    """The least bulk ESS and the worst R-hat."""
    checks = result["parameters"].values()
    return min(each["ess_bulk"] for each in checks), max(each["r_hat"] for each in checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=["ess", "memory", "centred"])
    parser.add_argument("--draws", type=int, default=1000, help="a chain, for the centred model")
    parser.add_argument("--rows", type=int, default=1_000_000)
    options = parser.parse_args()
    if options.only == "centred":
        print(json.dumps(centred_fit(options.draws)))
        return
    print(f"{describe_machine()}.\n")
    with tempfile.TemporaryDirectory() as folder:
        missed = against_centred(Path(folder), options.draws) if options.only != "memory" else []
        missed += large_book(Path(folder), options.rows) if options.only != "ess" else []
    if missed:
        raise SystemExit(f"Missed: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
