"""The `[sampler]` table of a spec."""

from typing import Annotated, Literal

from pydantic import Field

from engine.settings_file import Settings

Method = Literal["auto", "independence", "nuts", "gibbs", "laplace"]
Device = Literal["auto", "cpu", "gpu"]


class Sampler(Settings):
    """How to draw from the posterior. The same settings on the same data give the same draws."""

    method: Method = "auto"
    chains: Annotated[int, Field(ge=1, le=64)] = 4
    draws: Annotated[int, Field(ge=10, le=100_000)] | None = None
    """Kept draws a chain; left out, as many as convergence takes."""
    warmup: Annotated[int, Field(ge=0, le=100_000)] | None = None
    """Steps a chain that are thrown away first; left out, what the method needs."""
    thin: Annotated[int, Field(ge=1, le=1000)] = 1
    """With `gibbs`, 1 leaves it to Runoff."""
    target_accept: Annotated[float, Field(gt=0, lt=1)] | None = None
    """For NUTS; left out, 0.85, raised if there are divergences."""
    seed: Annotated[int, Field(ge=0, lt=2**53)] = 0
    device: Device = "auto"
