"""The joint model's speed: python -m benchmarks.joint_speed [nuts|scale].

`nuts` sets `laplace` at 500 simulated loans beside NumPyro's NUTS over every loan's random effects. `scale`
fits books of up to 30,000 loans. Each is a whole process, so imports and compilation count.

NUTS runs to a least ESS of 400, or is stopped after five minutes; the ratio is then a lower bound.
"""

import json
import sys
import tempfile
from pathlib import Path
from time import monotonic
from typing import Any

from benchmarks.measure import Measurement, describe_machine, measure

LEAST_ESS, MOST_SECONDS = 400, 300
SIZES = (3750, 7500, 15_000, 30_000)
COMPARED = ("gamma[z]", "lambda[y1]", "lambda[y2]", "y1.tau", "tau_u[2]")


def by_laplace(path: str) -> dict[str, Any]:
    import engine
    from benchmarks.joint_tables import PAPER

    run = engine.fit(engine.read_panel(path), engine.Spec.from_dict(PAPER | {"model": "joint"}))
    means = engine.summarize(run).loc[list(COMPARED), "mean"].round(3).to_dict()
    return {"converged": run.converged, "ess": round(run.info.convergence.weighed_ess), "means": means}


def by_sampling_effects(path: str) -> dict[str, Any]:
    """The same model and priors, tuned as its user would: sufficient statistics for the outcomes, centred
    random effects, a baseline that is not centred, a dense mass matrix for the shared parameters, and a good
    start."""
    give_up = monotonic() + MOST_SECONDS
    import numpyro

    numpyro.set_host_device_count(2)
    numpyro.enable_x64()
    import jax
    import jax.numpy as jnp
    import numpy as np
    import pandas as pd
    from numpyro import distributions as dist
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS, init_to_value

    table = pd.read_csv(path)
    loan, time = pd.factorize(table["loan_id"])[0], table["age"].to_numpy() - 1
    ages, y = time.max() + 1, table[["y1", "y2"]].to_numpy().T
    at_risk, ended = np.zeros((2, loan.max() + 1, ages))
    at_risk[loan, time], ended[loan, time] = 1, table["event"] != "none"
    z, basis = table.groupby(loan)["z"].first().to_numpy(), np.vander(np.arange(ages), 2, increasing=True)
    gram = np.einsum("nt,ti,tj->nij", at_risk, basis, basis)
    sums = np.stack(
        [np.column_stack([np.bincount(loan, each * time**power) for power in (0, 1)]) for each in y], axis=1
    )
    lines = np.linalg.solve(gram[:, None] + 1e-3 * np.eye(2), sums[..., None])[..., 0]
    # Sampled about each loan's own line, in its units, which changes the geometry and not the model.
    units = np.linalg.cholesky(np.linalg.inv(25 * gram + np.diag([4, 25])))

    def model() -> None:
        beta = numpyro.sample("beta", dist.Normal(0, 10).expand([2]))
        tau = numpyro.sample("tau", dist.Gamma(1, 5e-5).expand([2]))
        root = numpyro.sample("root", dist.WishartCholesky(11, scale_tril=jnp.eye(4)))
        gamma, association = (
            numpyro.sample("gamma", dist.Normal(0, 10)),
            numpyro.sample("lambda", dist.Normal(0, 10).expand([2])),
        )
        sigma = numpyro.sample("sigma", dist.Exponential(np.log(100)))
        first = numpyro.sample("first", dist.Normal(0, 10).expand([2]))
        bends = sigma * numpyro.sample("bends", dist.Normal().expand([ages - 2]))
        baseline = jnp.cumsum(jnp.append(first[0], jnp.cumsum(jnp.append(first[1] - first[0], bends))))
        whitened = numpyro.sample("effects", dist.ImproperUniform(dist.constraints.real, (), lines.shape))
        own = lines + jnp.einsum("nij,nmj->nmi", units, whitened)
        effects = own - jnp.outer(beta, jnp.array([1.0, 0.0]))
        numpyro.factor(
            "prior", len(z) * jnp.log(jnp.diag(root)).sum() - ((effects.reshape(-1, 4) @ root) ** 2).sum() / 2
        )
        squares = (y**2).sum(axis=1) + jnp.einsum(
            "nmi,nmi->m", own, jnp.einsum("nij,nmj->nmi", gram, own) - 2 * sums
        )
        numpyro.factor("outcomes", (len(time) * jnp.log(tau) - tau * squares).sum() / 2)
        log_odds = baseline + gamma * z[:, None] + jnp.einsum("m,nmi->ni", association, effects) @ basis.T
        numpyro.factor("events", (ended * log_odds - at_risk * jax.nn.softplus(log_odds)).sum())
        numpyro.deterministic("tau_u", 1 / jnp.diag(jnp.linalg.inv(root @ root.T)))

    start = {
        "beta": lines[:, :, 0].mean(axis=0),
        "tau": np.full(2, 20.0),
        "root": 2 * np.eye(4),
        "gamma": 0.0,
        "lambda": np.zeros(2),
        "sigma": 0.02,
        "first": np.full(2, -4.0),
        "bends": np.zeros(ages - 2),
        "effects": np.zeros(lines.shape),
    }
    kernel = NUTS(
        model,
        init_strategy=init_to_value(values=jax.tree.map(jnp.asarray, start)),
        dense_mass=[("gamma", "lambda", "sigma", "first", "bends")],
    )
    chains, kept = (
        MCMC(kernel, num_warmup=500, num_samples=250, num_chains=2, progress_bar=False),
        dict[str, Any](),
    )
    while True:
        chains.run(jax.random.key(0) if not kept else chains.last_state.rng_key)
        chains.post_warmup_state = chains.last_state
        for name, values in chains.get_samples(group_by_chain=True).items():
            if name not in ("effects", "root", "bends"):
                kept[name] = (
                    np.concatenate([kept[name], values], axis=1) if name in kept else np.asarray(values)
                )
        ess = min(np.min(effective_sample_size(values)) for values in kept.values())
        if ess >= LEAST_ESS or monotonic() > give_up:
            break
    means = {name: values.mean(axis=(0, 1)) for name, values in kept.items()}
    found = [means["gamma"], *means["lambda"], means["tau"][0], means["tau_u"][1]]
    return {
        "draws": kept["gamma"].size,
        "ess": round(ess),
        "means": {name: round(float(value), 3) for name, value in zip(COMPARED, found, strict=True)},
    }


def run(contestant: str, loans: int) -> Measurement:
    import engine

    with tempfile.TemporaryDirectory() as folder:
        path, table = Path(folder) / "loans.csv", engine.simulate_book(loans, model="joint", seed=0)
        table.to_csv(path, index=False)
        found = measure([sys.executable, "-m", "benchmarks.joint_speed", contestant, str(path)])
    print(
        f"{contestant}, {loans:,} loans, {len(table):,} rows: {found.seconds:.1f} s, "
        f"{found.peak_gb:.2f} GB. {found.output.strip()}",
        flush=True,
    )
    return found


def main(*arguments: str) -> None:
    contestants = {"laplace": by_laplace, "effects": by_sampling_effects}
    if arguments and arguments[0] in contestants:
        print(json.dumps(contestants[arguments[0]](arguments[1])))
        return
    print(describe_machine())
    if "scale" not in arguments:
        ours, theirs = run("laplace", 500), run("effects", 500)
        bound = "over " * (json.loads(theirs.output)["ess"] < LEAST_ESS)
        print(f"laplace is {bound}{theirs.seconds / ours.seconds:.0f} times as fast (target: 20).")
    if "nuts" not in arguments:
        seconds = [run("laplace", loans).seconds for loans in SIZES]
        print(f"{SIZES[-1] // SIZES[0]} times the loans took {seconds[-1] / seconds[0]:.1f} times as long.")


if __name__ == "__main__":
    main(*sys.argv[1:])
