"""The costly part of the likelihood for many parameter values at once, on any device that JAX has."""

from typing import Any

import jax
import jax.numpy as jnp

from engine.models.competing_risks.exposure import SLAB, Exposure


def place(exposure: Exposure, device: Any) -> dict[str, Any]:
    """The exposure on a device, with a leading axis of slabs. Whatever is computed from it runs there."""
    slabs, blocks = exposure.weight.size // SLAB, SLAB // exposure.weight.shape[1]
    arrays = {"x": exposure.x, "weight": exposure.weight, "start": exposure.start, "stop": exposure.stop}
    return {
        name: jax.device_put(array.reshape(slabs, blocks, *array.shape[1:]), device)
        for name, array in arrays.items()
    }


@jax.jit
def expected_events(slabs: dict[str, Any], theta: Any, cumulative: Any) -> Any:
    """The summed cumulative hazard (draw,), from `theta` (term, draw) and the baseline (knot, draw)."""

    def add_slab(total: Any, slab: dict[str, Any]) -> tuple[Any, None]:
        relative = jnp.exp(slab["x"].reshape(SLAB, len(theta)) @ theta).reshape(*slab["weight"].shape, -1)
        risk = jnp.einsum("bi,bid->bd", slab["weight"], relative)
        return total + (risk * (cumulative[slab["stop"]] - cumulative[slab["start"]])).sum(axis=0), None

    return jax.lax.scan(add_slab, jnp.zeros(theta.shape[1]), slabs)[0]
