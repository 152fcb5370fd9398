"""The parameters of the joint model and its benchmarks, with their priors."""

import math
from collections.abc import Iterator
from dataclasses import replace

from engine.errors import RunoffError, suggest
from engine.inference.priors import Prior, families_like
from engine.models.base import Parameter
from engine.models.joint.structure import Structure
from engine.models.spec import Spec

BEHAVIOUR = "behaviour"
"""The part that the outcomes' own parameters belong to."""
FAMILY_LABELS = {
    "gamma": "Coefficients (gamma)",
    "lambda": "Associations (lambda)",
    "sigma": "Baseline roughness (sigma)",
    "baseline": "First baseline terms",
    "beta": "Fixed effects (beta)",
    "tau": "Noise precision (tau)",
    "tau_u": "Random-effect precision (tau_u)",
    "rho": "Correlations (rho)",
}
LKJ_SHAPE = 2.0
_WIDE = Prior("Normal", (0, 10))
_ROUGHNESS = Prior("Exponential", (1 / math.log(100),))  # P(sigma > 1) = 0.01


def list_parameters(structure: Structure, *, paper: bool) -> Iterator[Parameter]:
    """With the priors of a set. The paper's Wishart prior leaves each `tau_u` with none of its own."""

    def normal(sd: float, mean: float = 0) -> Prior:
        return _WIDE if paper else Prior("Normal", (float(f"{mean:.3g}"), float(f"{sd:.3g}")))

    # A random walk's second differences grow as the period's length to the power 1.5.
    roughness = (
        _ROUGHNESS
        if paper
        else Prior("Exponential", (round(0.01 * (12 / structure.periods_per_year) ** 1.5, 3),))
    )
    for cause, design in structure.designs.items():
        for name, outcome in zip(structure.lambda_names(cause), structure.outcomes, strict=True):
            term = outcome.term
            yield Parameter(
                name, term.label, cause, "lambda", normal(2.5 / outcome.spread), term.effect, term.step
            )
        for name, term in zip(structure.gamma_names(cause), design.terms(), strict=False):
            yield Parameter(name, term.label, cause, "gamma", normal(1 / term.spread), term.effect, term.step)
        yield Parameter(structure.sigma_name(cause), "Roughness of the baseline", cause, "sigma", roughness)

    for outcome, tau in zip(structure.latent, structure.tau_names(), strict=True):
        label, spread = outcome.column.label, outcome.spread
        for name, term in zip(
            structure.beta_names(outcome), outcome.fixed_terms(structure.span), strict=True
        ):
            mean = outcome.average * (term.name == "Intercept")
            prior = normal(5 * outcome.term.spread / term.spread + abs(mean) / 100, mean)
            yield Parameter(name, f"{label}: {term.label}", BEHAVIOUR, "beta", prior)
        rate = 5e-5 if paper else float(f"{5e-5 * spread**2:.3g}")
        yield Parameter(tau, f"{label}: precision of the noise", BEHAVIOUR, "tau", Prior("Gamma", (1, rate)))
    labels = structure.effect_labels()
    for effect, name in enumerate(structure.effect_names()):
        # Loans differ by about half the outcome's spread, give or take a factor of twenty, in level and by
        # drift.
        sd = structure.latent[effect // 2].spread / 2 / (structure.span if effect % 2 else 1)
        own = None if paper else Prior("LogNormal", (round(-2 * math.log(sd), 1), 3))
        yield Parameter(name, f"{labels[effect]}: precision across loans", BEHAVIOUR, "tau_u", own)
    for name, (one, other) in zip(structure.rho_names(), structure.pairs, strict=True):
        yield Parameter(name, f"Correlation of {labels[one]} with {labels[other]}", BEHAVIOUR, "rho", None)

    for cause in structure.causes:
        for at, (age, name) in enumerate(
            zip(structure.baseline_ages(cause), structure.baseline_names(cause), strict=True)
        ):
            own = _WIDE if at < 2 else None
            yield Parameter(name, f"Baseline at age {age}", cause, "baseline", own, of_curve=True)


def choose_priors(structure: Structure, spec: Spec) -> dict[str, Prior]:
    """The spec's set, overridden by its most specific entry for each parameter that has a prior."""
    custom, chosen, known = spec.custom_priors, {}, []
    parameters = list(list_parameters(structure, paper=spec.prior_set == "paper"))
    if any("tau_u" in key for key in custom):  # which replaces the Wishart prior
        usual = list_parameters(structure, paper=False)
        parameters = [
            other if each.family == "tau_u" else each for each, other in zip(parameters, usual, strict=True)
        ]
    for each in parameters:
        if each.prior is None:
            continue
        keys = [each.name, each.name.removeprefix(f"{each.part}."), f"{each.part}.{each.family}", each.family]
        known += keys
        key = next((key for key in keys if key in custom), None)
        if key and custom[key].positive != each.prior.positive:
            raise RunoffError(
                f"The prior for {key!r} is {custom[key]}, and must be {families_like(each.prior)}."
            )
        chosen[each.name] = custom[key] if key else each.prior
    if stray := next((key for key in custom if key not in known), None):
        raise RunoffError(
            f"A prior is given for {stray!r}, which this model does not let you set. "
            f"{suggest(stray, dict.fromkeys(known))}"
        )
    return chosen


def with_priors(structure: Structure, priors: dict[str, Prior]) -> list[Parameter]:
    return [replace(each, prior=priors.get(each.name)) for each in list_parameters(structure, paper=True)]
