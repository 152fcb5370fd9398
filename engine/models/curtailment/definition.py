"""The NumPyro model. It is the definition: NUTS samples it, and the fast density is tested equal to it."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import gammaln
from numpyro import distributions

from engine.inference.priors import Prior
from engine.models.curtailment.priors import Priors


def curtailment_model(data: dict[str, Any], names: Sequence[str], priors: Priors) -> None:
    """`data` has `x`, `y` and `weight` for each part that is present, and `names` the coefficients of all.

    `boundary` sees every period, `full` those at 0 or 1, and `mean` and `precision` the rest.
    """
    centre = _sample_each("centre", [group.centre for group in priors.groups])
    tau = _sample_each("tau", [group.tau for group in priors.groups])
    group = np.array([at for at, each in enumerate(priors.groups) for _ in each.members], dtype=int)
    grouped = numpyro.sample("grouped", distributions.Normal(centre[group], tau[group]))
    own = _sample_each("own", list(priors.own.values()))
    values, order = jnp.concatenate([grouped, own]), site_order(priors)

    def predictor(part: str) -> Any:
        return data[part]["x"] @ values[np.array([order.index(n) for n in names if n.startswith(f"{part}[")])]

    for part in ("boundary", "full"):
        if part in data:
            logit = predictor(part)
            numpyro.factor(part, data[part]["weight"] @ (data[part]["y"] * logit - jax.nn.softplus(logit)))
    if "mean" in data:
        logit, precision, y = predictor("mean"), jnp.exp(predictor("precision")), data["mean"]["y"]
        a, b = precision * jax.nn.sigmoid(logit), precision * jax.nn.sigmoid(-logit)
        density = (
            gammaln(precision) - gammaln(a) - gammaln(b) + (a - 1) * jnp.log(y) + (b - 1) * jnp.log1p(-y)
        )
        numpyro.factor("size", data["mean"]["weight"] @ density)


def site_order(priors: Priors) -> list[str]:
    """The coefficients in the site "grouped", and then those in "own"."""
    return [*(name for group in priors.groups for name in group.members), *priors.own]


def site_values(site: str, priors: Sequence[Prior], values: Any) -> dict[str, Any]:
    """Values that have these priors, under the names of their sites."""
    return {f"{site}.{prior}": values[at] for prior, at in _by_prior(priors).items()}


def _sample_each(site: str, priors: Sequence[Prior]) -> Any:
    """One site for each distinct prior, which compiles far sooner than one for each value."""
    values = jnp.zeros(len(priors))
    for prior, at in _by_prior(priors).items():
        values = values.at[at].set(numpyro.sample(f"{site}.{prior}", prior.to_numpyro().expand([len(at)])))
    return values


def _by_prior(priors: Sequence[Prior]) -> dict[Prior, Any]:
    return {prior: np.flatnonzero([each == prior for each in priors]) for prior in dict.fromkeys(priors)}
