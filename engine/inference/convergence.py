"""Whether chains can be trusted: the figures, the rule, and the verdict in words."""

from typing import Literal

from pydantic import BaseModel

from engine.words import count

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_PARETO_K = 0.7

METHOD_NAMES = {
    "independence": "the independence sampler",
    "nuts": "NUTS",
    "gibbs": "Metropolis-within-Gibbs",
    "laplace": "the Laplace approximation",
}


class ParameterCheck(BaseModel, frozen=True):
    """ArviZ's figures for one parameter; None where its chains never moved, or it has none."""

    r_hat: float | None
    ess_bulk: float | None
    ess_tail: float | None
    mcse_mean: float | None
    mcse_sd: float | None

    @property
    def mixed(self) -> bool:
        return self.r_hat is not None and self.r_hat <= MOST_R_HAT

    @property
    def least_ess(self) -> float:
        return min(self.ess_bulk or 0.0, self.ess_tail or 0.0)


class BlockCheck(BaseModel, frozen=True):
    """How one independent block of the posterior was sampled, and how that went."""

    name: str
    label: str
    method: Literal["independence", "nuts", "gibbs", "laplace"]
    warmup: int
    acceptance: float
    """For `laplace`, the weights' effective share of the draws."""
    parameters: dict[str, ParameterCheck]
    divergences: int = 0
    target_accept: float | None = None
    pareto_k: float | None = None
    """Of the importance weights, where the method has them; None if it could not be estimated."""
    moves: dict[str, float] = {}
    """For `gibbs`, the acceptance of each of its blocks."""
    history: list[str] = []
    """Each change of course on the way, in words."""

    @property
    def misses_a_tail(self) -> bool:
        """R-hat cannot see a tail that is never proposed; the weights can."""
        weighed = self.method in ("independence", "laplace")
        return weighed and (self.pareto_k is None or self.pareto_k > MOST_PARETO_K)

    @property
    def long_enough(self) -> bool:
        checks = self.parameters.values()
        return self.method == "laplace" or all(
            check.mixed and check.least_ess >= LEAST_ESS for check in checks
        )

    @property
    def converged(self) -> bool:
        return self.long_enough and not self.divergences and not self.misses_a_tail

    def describe(self) -> str:
        return " ".join(
            [f"The {self.label} posterior was sampled with {METHOD_NAMES[self.method]}.", *self.history]
        )


class Convergence(BaseModel, frozen=True):
    """With no blocks, that of a model which is not sampled."""

    chains: int = 0
    draws: int = 0
    """Kept draws a chain."""
    device: str = "cpu:0"
    blocks: list[BlockCheck] = []

    @property
    def converged(self) -> bool:
        return all(block.converged for block in self.blocks)

    def describe(self) -> str:
        """How it was sampled: in one sentence if every block went the same plain way."""
        methods = {block.method for block in self.blocks}
        if len(methods) == 1 and not any(block.history for block in self.blocks):
            return f"The posterior was sampled with {METHOD_NAMES[methods.pop()]}."
        return " ".join(block.describe() for block in self.blocks)

    @property
    def has_chains(self) -> bool:
        """The draws of `laplace` are independent, and are judged by their importance weights alone."""
        return any(block.method != "laplace" for block in self.blocks)

    @property
    def parameters(self) -> dict[str, ParameterCheck]:
        return {name: check for block in self.blocks for name, check in block.parameters.items()}

    @property
    def worst_r_hat(self) -> float:
        return max(check.r_hat or float("inf") for check in self.parameters.values())

    @property
    def least_ess(self) -> float:
        return min(check.least_ess for check in self.parameters.values())

    @property
    def weighed_ess(self) -> float:
        """For `laplace`: the effective number of draws, by their weights."""
        return min(block.acceptance for block in self.blocks) * self.chains * self.draws

    @property
    def divergences(self) -> int:
        return sum(block.divergences for block in self.blocks)

    def faults(self) -> list[str]:
        """What went wrong, a sentence each."""
        checks, faults = list(self.parameters.values()) * self.has_chains, []
        if unmixed := sum(not check.mixed for check in checks):
            faults.append(
                f"The chains disagree about {count(unmixed, 'parameter')} "
                f"(R-hat up to {self.worst_r_hat:.3f}; it should be at most {MOST_R_HAT})."
            )
        if short := sum(check.least_ess < LEAST_ESS for check in checks):
            faults.append(
                f"There is too little independent information on {count(short, 'parameter')} "
                f"(as few as {self.least_ess:,.0f} effective draws; there should be {LEAST_ESS})."
            )
        if self.divergences:
            faults.append(
                f"NUTS lost its way on {count(self.divergences, 'draw')} (divergences), so it may be biased."
            )
        for block in self.blocks:
            if block.misses_a_tail:
                k = "could not be estimated" if block.pareto_k is None else f"is {block.pareto_k:.2f}"
                faults.append(
                    f"T{METHOD_NAMES[block.method][1:]} may miss part of the {block.label} posterior "
                    f"(its weights' Pareto k {k}; it should be at most {MOST_PARETO_K})."
                )
        return faults

    def remedies(self) -> list[str]:
        """What to try, a sentence each."""
        failed, remedies = [block for block in self.blocks if not block.converged], []
        if any(not block.long_enough for block in failed):
            remedies.append("Ask for more draws, or leave their number to Runoff.")
        if any(block.method in ("independence", "gibbs") for block in failed):
            remedies.append('Choose the "auto" or "nuts" method.')
        if any(block.method == "laplace" for block in failed):
            remedies.append(
                'Choose the "nuts" method, which is exact and slower, or fewer events or outcomes.'
            )
        if any(block.divergences and (block.target_accept or 0) < 0.99 for block in failed):
            remedies.append("Raise the target acceptance to 0.99.")
        if any(block.method == "nuts" for block in failed):
            remedies.append(
                "With few events, use the default priors, standardised covariates and fewer of them."
            )
        return remedies

    def verdict(self) -> str:
        if not self.blocks:
            return "This model is not sampled, so it has no chains to check."
        if not self.converged:
            return " ".join(["This run has not converged.", *self.faults(), *self.remedies()])
        if not self.has_chains:
            block = self.blocks[0]
            return (
                "This run has converged. Weighed against the exact posterior, the approximation holds "
                f"(Pareto k {block.pareto_k:.2f}), and its draws are worth {self.weighed_ess:,.0f} exact "
                "ones."
            )
        agree = f"All {self.chains} chains agree" if self.chains > 1 else "The chain's two halves agree"
        return (
            f"This run has converged. {agree} on each of the {len(self.parameters)} parameters, "
            f"and every estimate rests on at least {self.least_ess:,.0f} effective draws."
        )
