"""The priors of the curtailment model: independent ones, the study's hierarchy, or a mixture of the two."""

from collections.abc import Mapping

from pydantic import BaseModel

from engine.errors import RunoffError, suggest
from engine.inference.priors import Prior, StoredPrior, families_like
from engine.models.curtailment.terms import INTERCEPT, Terms
from engine.models.spec import Spec

FAMILY_LABELS = {
    "intercept": "Intercepts",
    "slope": "Coefficients",
    "centre": "Centre of a term's coefficients",
    "tau": "Their spread (tau)",
}


class Group(BaseModel, frozen=True):
    """One term's coefficients in several parts, each N(centre, tau)."""

    term: str
    members: list[str]
    centre: StoredPrior
    tau: StoredPrior


class Priors(BaseModel, frozen=True):
    own: dict[str, StoredPrior]
    """By parameter, for those in no group."""
    groups: list[Group]


def family_of(term: str) -> str:
    return "intercept" if term == INTERCEPT else "slope"


def choose_priors(spec: Spec, parts: Mapping[str, Terms], dropped: list[str]) -> Priors:
    """A custom prior takes a coefficient out of the hierarchy. Those of `dropped` parts are passed over."""
    custom = spec.custom_priors
    known: list[str] = []

    def choose(usual: Prior, *keys: str) -> Prior | None:
        known.extend(keys)
        key = next((key for key in keys if key in custom), None)
        if key and custom[key].positive != usual.positive:
            raise RunoffError(f"The prior for {key!r} is {custom[key]}, and must be {families_like(usual)}.")
        return custom[key] if key else None

    own: dict[str, Prior] = {}
    members: dict[str, list[str]] = {}
    for part, terms in parts.items():
        for term in terms.terms():
            name, family = f"{part}[{term.name}]", family_of(term.name)
            # One standard deviation of a covariate, or an indicator, moves the odds by up to about 7 times.
            usual = Prior("Normal", (0, 5 if term.name == INTERCEPT else float(f"{1 / term.spread:.3g}")))
            chosen = choose(usual, name, f"{part}.{family}", family)
            if chosen or spec.prior_set != "paper":
                own[name] = chosen or usual
            else:
                members.setdefault(term.name, []).append(name)
    centre, tau = Prior("Normal", (0, 5)), Prior("HalfCauchy", (2.5,))
    groups = [
        Group(
            term=term,
            members=names,
            centre=choose(centre, f"centre[{term}]", "centre") or centre,
            tau=choose(tau, f"tau[{term}]", "tau") or tau,
        )
        for term, names in members.items()
    ]
    if odd := next((group.centre for group in groups if group.centre.family != "Normal"), None):
        raise RunoffError(f"The prior for a centre is {odd}, and must be Normal.")
    passed_over = tuple(part + mark for part in dropped for mark in ".[")
    if stray := next((key for key in custom if key not in known and not key.startswith(passed_over)), None):
        raise RunoffError(
            f"A prior is given for {stray!r}, which is not in this model. "
            f"{suggest(stray, dict.fromkeys(known))}"
        )
    return Priors(own=own, groups=groups)
