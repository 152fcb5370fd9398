"""The NumPyro model. It is the definition: NUTS samples it, and the fast density is tested equal to it."""

from typing import Any

import jax.numpy as jnp
import numpyro
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm

from engine.models.competing_risks.priors import CausePriors


def cause_model(data: dict[str, Any], priors: CausePriors) -> None:
    """One cause, with the hazard r(t | mu, sigma) exp(theta'x); the likelihood factorises by cause.

    `data` holds the `Exposure`, with the logs of its knots after 0, and the events' sufficient statistics:
    their weight at each of those knots and their weighted sum of x.
    """
    mu = numpyro.sample("mu", priors.mu.to_numpyro())
    sigma = numpyro.sample("sigma", priors.sigma.to_numpyro())
    theta = jnp.array(
        [numpyro.sample(f"theta[{at}]", prior.to_numpyro()) for at, prior in enumerate(priors.theta)]
    )

    z = (data["log_ages"] - mu) / sigma
    cumulative = -log_ndtr(-z)
    log_hazard = norm.logpdf(z) - jnp.log(sigma) - data["log_ages"] + cumulative
    numpyro.factor("events", data["event_weight"] @ log_hazard + data["event_x"] @ theta)

    from_zero = jnp.concatenate([jnp.zeros(1), cumulative])
    risk = (data["weight"] * jnp.exp(data["x"] @ theta)).sum(axis=-1)
    numpyro.factor("exposure", -jnp.sum(risk * (from_zero[data["stop"]] - from_zero[data["start"]])))
