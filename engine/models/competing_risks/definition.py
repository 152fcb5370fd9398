"""The NumPyro model. It is the definition: NUTS samples it, and the fast density is tested equal to it."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm
from numpyro import distributions
from numpyro.infer.util import log_density

from engine.arrays import Integers
from engine.inference.priors import Prior
from engine.models.competing_risks.priors import CausePriors
from engine.models.competing_risks.shrinkage import local_scales, prior_sds, whitened

Data = dict[str, Any]


def cause_model(data: Data, priors: CausePriors, risk: Any = None) -> None:
    """One cause, with the hazard r(t) exp(theta'x); the likelihood factorises by cause.

    `data` holds the `Exposure` with x as (term, interval), the baseline's arrays, and the events' weighted
    sum of x. A sampler that leaves theta alone may pass the `risk` between each start and stop, and so save a
    pass over the loans.
    """
    values = jnp.zeros(len(priors.baseline) + len(priors.theta))
    for group, (prior, members) in enumerate(_groups(priors).items()):
        law = prior.to_numpyro().expand(members.shape) if prior else _shrunk(data["spreads"], priors)
        values = values.at[members].set(numpyro.sample(f"group {group}", law))
    baseline, theta = jnp.split(values, [len(priors.baseline)])

    cumulative, log_hazard = _lognormal(data, baseline) if "log_ages" in data else _spline(data, baseline)
    numpyro.factor("events", log_hazard + data["event_x"] @ theta)
    risk = _block_risk(data, theta) if risk is None else risk
    numpyro.factor("exposure", -jnp.sum(risk * (cumulative[data["stop"]] - cumulative[data["start"]])))


def _lognormal(data: Data, values: Any) -> tuple[Any, Any]:
    """The cumulative hazard at each knot, and the sum of the events' log hazards."""
    mu, sigma = values
    z = (data["log_ages"] - mu) / sigma
    # JAX's log_ndtr(-z) is off by a few percent near z = -8, where Phi(z) is the answer to nine digits. That
    # counts only if the events themselves lie far out, as a raw column far from zero can make them.
    early = (z < -6) & ((data["log_pivot"] - mu) / sigma < -5)
    logged = log_ndtr(jnp.where(early, z, -z))
    cumulative = jnp.where(early, jnp.exp(logged), -logged)
    log_hazard = norm.logpdf(z) - jnp.log(sigma) - data["log_ages"] + cumulative
    return jnp.append(0.0, cumulative), data["event_weight"] @ log_hazard


def _spline(data: Data, values: Any) -> tuple[Any, Any]:
    cells = (data["node_weight"] * jnp.exp(data["node_basis"] @ values)).sum(axis=0)
    return jnp.append(0.0, jnp.cumsum(cells))[data["cells_before"]], data["event_basis"] @ values


def _shrunk(spreads: Any, priors: CausePriors) -> Any:
    assert priors.tau
    tau, local = numpyro.sample("tau", priors.tau.to_numpyro()), jnp.ones(len(priors.shrunk))
    if local_scales(priors):
        local = numpyro.sample("local", distributions.HalfCauchy(local))
    return distributions.Normal(0, prior_sds(priors, tau * local) / spreads[np.array(priors.shrunk)])


def _block_risk(data: Data, theta: Any) -> Any:
    return (data["weight"] * jnp.exp(theta @ data["x"]).reshape(data["weight"].shape)).sum(axis=-1)


def _groups(priors: CausePriors) -> dict[Prior | None, Integers]:
    """Parameters with the same prior are one site, which compiles much faster than a site each."""
    every = [*priors.baseline, *priors.theta]
    return {prior: np.flatnonzero([each == prior for each in every]) for prior in dict.fromkeys(every)}


def _at(values: Any, data: Data, priors: CausePriors, risk: Any = None, **scales: Any) -> Any:
    sites = {f"group {group}": values[members] for group, members in enumerate(_groups(priors).values())}
    return log_density(cause_model, (data, priors, risk), {}, sites | scales)[0]


# These two are equal whenever their priors are, so the samplers can reuse what they compiled for another fit.


@dataclass(frozen=True)
class InCoordinates:
    """The model's log density in the coordinates that are sampled."""

    priors: CausePriors

    def __call__(self, position: Any, data: Data) -> Any:
        priors, log_jacobian, scales = self.priors, -jnp.log(data["spreads"]).sum(), {}
        if priors.shrinkage:
            position, log_scales, stretch = whitened(
                position, data["whitening"], priors, jnp, jax.scipy.linalg
            )
            scales = {"tau": jnp.exp(log_scales[0]), "local": jnp.exp(log_scales[1:])}
            log_jacobian += stretch + log_scales.sum()
        baseline, theta = jnp.split(position, [len(priors.baseline)])
        if "log_ages" in data:
            level, log_sigma = baseline
            baseline = jnp.array([data["log_pivot"] - jnp.exp(log_sigma) * level, jnp.exp(log_sigma)])
            log_jacobian += 2 * log_sigma
        return _at(jnp.append(baseline, theta / data["spreads"]), data, priors, **scales) + log_jacobian


@dataclass(frozen=True)
class Conditionals:
    """The model's log density in its own parameters, split for Gibbs sampling."""

    priors: CausePriors

    def summarise(self, values: Any, data: Data) -> Any:
        risk = _block_risk(data, values[len(self.priors.baseline) :])
        return jax.ops.segment_sum(risk.ravel(), data["span"], len(data["start"]))

    def log_density(self, values: Any, summary: Any, data: Data) -> Any:
        return _at(values, data, self.priors, summary)
