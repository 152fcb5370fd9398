"""The priors of the competing-risks model."""

from collections.abc import Mapping

from pydantic import BaseModel

from engine.data.design import Design
from engine.data.panel import Cause
from engine.errors import RunoffError, suggest
from engine.inference.priors import Prior, StoredPrior, families_like
from engine.models.competing_risks.baseline import Baseline
from engine.models.spec import Shrinkage, Spec

SLAB_SD = 2.0
"""Under the horseshoe, that of the largest coefficients, for one standard deviation or an indicator."""
_USUAL_TAU = {"ridge": Prior("HalfNormal", (0.5,)), "horseshoe": Prior("HalfCauchy", (0.1,))}


class CausePriors(BaseModel, frozen=True):
    baseline: tuple[StoredPrior, ...]
    theta: tuple[StoredPrior | None, ...]
    """None for a coefficient that is shrunk."""
    shrinkage: Shrinkage | None = None
    tau: StoredPrior | None = None
    """Of the scale that the shrunk coefficients share."""

    @property
    def shrunk(self) -> list[int]:
        return [at for at, prior in enumerate(self.theta) if prior is None]


def choose_priors(
    spec: Spec, designs: Mapping[Cause, Design], baselines: Mapping[Cause, Baseline], periods_per_year: int
) -> dict[Cause, CausePriors]:
    """The spec's set of priors, overridden by its most specific entry for each parameter."""
    paper, custom = spec.prior_set == "paper", spec.custom_priors
    known: list[str] = []

    def given(cause: Cause, name: str, family: str, usual: Prior) -> Prior | None:
        keys = [key for each in (name, family) for key in (f"{cause}.{each}", each)]
        known.extend(keys)
        key = next((key for key in keys if key in custom), None)
        if key and custom[key].positive != usual.positive:
            raise RunoffError(f"The prior for {key!r} is {custom[key]}, and must be {families_like(usual)}.")
        return custom[key] if key else None

    chosen = {}
    for cause, design in designs.items():
        usual_ones = baselines[cause].usual_priors(periods_per_year, paper=paper)
        baseline = [
            given(cause, each.name, each.family, usual) or usual
            for each, usual in zip(baselines[cause].parameters(), usual_ones, strict=True)
        ]
        theta = []
        for term in design.terms():
            # One standard deviation of a covariate, or an indicator, moves the hazard by up to about 7 times.
            usual = Prior("Normal", (0, 100 if paper else float(f"{1 / term.spread:.3g}")))
            theta.append(
                given(cause, f"theta[{term.name}]", "theta", usual) or (None if spec.shrinkage else usual)
            )
        shrinkage = spec.shrinkage if None in theta else None
        tau = shrinkage and (given(cause, "tau", "tau", _USUAL_TAU[shrinkage]) or _USUAL_TAU[shrinkage])
        chosen[cause] = CausePriors(
            baseline=tuple(baseline), theta=tuple(theta), shrinkage=shrinkage, tau=tau
        )
    if spec.shrinkage and not any(each.shrinkage for each in chosen.values()):
        raise RunoffError(
            "There is no coefficient to shrink: one with a prior of its own is left alone. "
            "Add covariates, take out the priors for `theta`, or leave out `shrinkage`."
        )
    if stray := next((key for key in custom if key not in known), None):
        raise RunoffError(
            f"A prior is given for {stray!r}, which is not in this model. "
            f"{suggest(stray, dict.fromkeys(known))}"
        )
    return chosen
