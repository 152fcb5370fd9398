"""The peers, each as its user would write it: python peers.py NAME FILE. It prints one JSON object.

This file imports nothing of Runoff's, so that it runs in the peers' own environment.
"""

import json
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

CAUSES = ("prepay", "default")
CHAINS, WARMUP, DRAWS = 2, 400, 400
Estimates = dict[str, dict[str, float]]


def cox(path: str) -> Estimates:
    from lifelines import CoxPHFitter

    book = pd.read_csv(path).drop(columns="loan_id")
    return _coefficients(
        {
            cause: CoxPHFitter().fit(book.assign(event=book["event"] == cause), "duration", "event")
            for cause in CAUSES
        }
    )


def time_varying_cox(path: str) -> Estimates:
    from lifelines import CoxTimeVaryingFitter

    book, fits = pd.read_parquet(path).rename(columns={"age": "stop"}), {}
    book["start"], events = book["stop"] - 1, book["event"]
    for cause in CAUSES:
        book["event"] = events == cause
        fits[cause] = CoxTimeVaryingFitter().fit(book, "event", id_col="loan_id")
    return _coefficients(fits)


def plan_in_numpyro(path: str) -> Estimates:
    """The plan's model as it stands: float32, its guards against log(0), and NUTS with its defaults."""
    import numpyro

    numpyro.set_host_device_count(CHAINS)
    import jax
    import jax.numpy as jnp
    from jax.scipy.stats import norm
    from numpyro import diagnostics, distributions, infer

    names, x, duration, ended = _arrays(path)

    def model(x: Any, duration: Any, ended: Any) -> None:
        for cause in CAUSES:
            mu = numpyro.sample(f"{cause}.mu", distributions.Normal(0, 10))
            sigma = numpyro.sample(f"{cause}.sigma", distributions.Exponential(0.01))
            theta = numpyro.sample(f"{cause}.theta", distributions.Normal(0, 100).expand([len(names)]))
            z, risk = (jnp.log(duration) - mu) / sigma, jnp.exp(x @ theta)
            survival = 1 - norm.cdf(z) + 1e-10
            hazard = norm.pdf(z) / (sigma * duration * survival) * risk
            numpyro.factor(cause, jnp.sum(ended[cause] * jnp.log(hazard + 1e-10) + jnp.log(survival) * risk))

    # From NumPyro's random start a chain can stick where the guards flatten the likelihood.
    start = {f"{cause}.{name}": value for cause in CAUSES for name, value in _start(len(names)).items()}
    kernel = infer.NUTS(model, init_strategy=infer.init_to_value(values=start))
    chains = infer.MCMC(kernel, num_warmup=WARMUP, num_samples=DRAWS, num_chains=CHAINS, progress_bar=False)
    chains.run(jax.random.key(0), x, duration, ended)
    return _summarise(chains.get_samples(group_by_chain=True), names, diagnostics.effective_sample_size)


def pymc_with_nutpie(path: str) -> Estimates:
    """Written with care: the baseline is found once for each distinct duration, and the events are summed."""
    import arviz
    import nutpie
    import pymc as pm

    names, x, duration, ended = _arrays(path)
    ages, age = np.unique(duration, return_inverse=True)
    with pm.Model() as model:
        for cause in CAUSES:
            start = _start(len(names))
            mu = pm.Normal(f"{cause}.mu", 0, 10, initval=start["mu"])
            sigma = pm.Exponential(f"{cause}.sigma", scale=100, initval=start["sigma"])
            theta = pm.Normal(f"{cause}.theta", 0, 100, shape=len(names))
            log_survival = pm.logcdf(pm.Normal.dist(), (mu - np.log(ages)) / sigma)
            log_hazard = pm.logp(pm.LogNormal.dist(mu, sigma), ages) - log_survival
            events = pm.math.dot(np.bincount(age, ended[cause]), log_hazard) + pm.math.dot(
                ended[cause] @ x, theta
            )
            pm.Potential(cause, events + (log_survival[age] * pm.math.exp(pm.math.dot(x, theta))).sum())
    compiled = nutpie.compile_pymc_model(model)
    trace = nutpie.sample(compiled, chains=CHAINS, tune=WARMUP, draws=DRAWS, seed=0, progress_bar=False)
    draws = {each.name: trace.posterior[each.name].to_numpy() for each in model.free_RVs}
    return _summarise(draws, names, lambda values: arviz.ess(values, method="bulk"))


def _arrays(path: str) -> tuple[list[str], Any, Any, dict[str, Any]]:
    book = pd.read_csv(path)
    x, ended = book.filter(like="x"), {cause: (book["event"] == cause).to_numpy(float) for cause in CAUSES}
    return list(x), np.ascontiguousarray(x), book["duration"].to_numpy(float), ended


def _start(covariates: int) -> dict[str, Any]:
    return {"mu": 5.0, "sigma": 1.0, "theta": np.zeros(covariates)}


def _coefficients(fits: Mapping[str, Any]) -> Estimates:
    return {
        f"{cause}.theta[{name}]": {"mean": value}
        for cause, fit in fits.items()
        for name, value in fit.params_.items()
    }


def _summarise(draws: Mapping[str, Any], names: list[str], ess: Any) -> Estimates:
    each = {name: np.asarray(values, float) for name, values in draws.items() if values.ndim == 2}
    for cause in CAUSES:
        theta = np.asarray(draws[f"{cause}.theta"], float)
        each |= {f"{cause}.theta[{name}]": theta[..., at] for at, name in enumerate(names)}
    return {
        name: {"mean": values.mean(), "sd": values.std(), "ess_bulk": float(ess(values))}
        for name, values in each.items()
    }


if __name__ == "__main__":
    peers = {peer.__name__: peer for peer in (cox, time_varying_cox, plan_in_numpyro, pymc_with_nutpie)}
    print(json.dumps(peers[sys.argv[1]](sys.argv[2])))
