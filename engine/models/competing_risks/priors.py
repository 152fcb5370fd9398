"""The priors of the competing-risks model."""

import math
from collections.abc import Mapping

from pydantic import BaseModel

from engine.data.design import Design
from engine.data.panel import Cause
from engine.errors import RunoffError, suggest
from engine.inference.priors import Prior, StoredPrior
from engine.models.spec import Spec


class CausePriors(BaseModel, frozen=True):
    mu: StoredPrior
    sigma: StoredPrior
    theta: list[StoredPrior]


def choose_priors(
    spec: Spec, designs: Mapping[Cause, Design], periods_per_year: int
) -> dict[Cause, CausePriors]:
    """The spec's set of priors, overridden by its most specific entry for each parameter."""
    paper, custom = spec.prior_set == "paper", spec.custom_priors
    known: list[str] = []

    def choose(cause: Cause, family: str, usual: Prior, term: str | None = None) -> Prior:
        names = [family] if term is None else [f"{family}[{term}]", family]
        keys = [key for name in names for key in (f"{cause}.{name}", name)]
        known.extend(keys)
        key = next((key for key in keys if key in custom), None)
        if key is None:
            return usual
        if custom[key].positive != usual.positive:
            allowed = "LogNormal, HalfNormal or Exponential" if usual.positive else "Normal or StudentT"
            raise RunoffError(f"The prior for {key!r} is {custom[key]}, and must be {allowed}.")
        return custom[key]

    # Alone, a cause would end half of all loans by ten years, give or take a factor of fifty.
    mu = Prior("Normal", (0, 10) if paper else (round(math.log(10 * periods_per_year), 1), 2))
    sigma = Prior("Exponential", (100,)) if paper else Prior("LogNormal", (0.2, 0.5))
    chosen = {
        cause: CausePriors(
            mu=choose(cause, "mu", mu),
            sigma=choose(cause, "sigma", sigma),
            # One standard deviation of a covariate, or an indicator, moves the hazard by up to about 7 times.
            theta=[
                choose(
                    cause,
                    "theta",
                    Prior("Normal", (0, 100 if paper else float(f"{1 / term.spread:.3g}"))),
                    term.name,
                )
                for term in design.terms()
            ],
        )
        for cause, design in designs.items()
    }
    if stray := next((key for key in custom if key not in known), None):
        raise RunoffError(
            f"A prior is given for {stray!r}, which is not in this model. "
            f"{suggest(stray, dict.fromkeys(known))}"
        )
    return chosen
