"""Priors as data: written as text in a spec, evaluated in NumPy and handed to NumPyro."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator
from scipy import special

from engine.arrays import Floats
from engine.errors import RunoffError, suggest

FAMILIES = {
    "Normal": ("mean", "sd"),
    "StudentT": ("df", "location", "scale"),
    "LogNormal": ("log_mean", "log_sd"),
    "HalfNormal": ("sd",),
    "HalfCauchy": ("scale",),
    "Exponential": ("mean",),
    "Gamma": ("shape", "rate"),
}
_POSITIVE_FAMILIES = ("LogNormal", "HalfNormal", "HalfCauchy", "Exponential", "Gamma")
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class Prior:
    """One of `FAMILIES`, with its arguments in the order given there. The last is a scale or a rate."""

    family: str
    arguments: tuple[float, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read text such as "Normal(0, 1)" or "Exponential(mean=100)"."""
        call = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)
        if not call:
            raise RunoffError(f'{text!r} is not a prior. Write one like "Normal(0, 1)".')
        family = next((name for name in FAMILIES if name.casefold() == call[1].casefold()), None)
        if family is None:
            raise RunoffError(f"{call[1]!r} is not a family of priors. {suggest(call[1], FAMILIES)}")
        names = FAMILIES[family]
        usage = _usage(family)
        parts = [part.rpartition("=") for part in call[2].split(",")]
        try:
            arguments = tuple(float(value) for _, _, value in parts)
            keywords = [(keyword.strip(), name) for (keyword, _, _), name in zip(parts, names, strict=True)]
        except ValueError:
            raise RunoffError(f"The prior {text!r} must have the form {usage}, with numbers.") from None
        if any(keyword != name and (keyword or family == "Exponential") for keyword, name in keywords):
            raise RunoffError(f"The prior {text!r} must have the form {usage}.")
        for name, value in zip(names, arguments, strict=True):
            must_be_positive = name in (names[-1], "df", "shape")
            if not math.isfinite(value) or (must_be_positive and value <= 0):
                allowed = "above 0" if must_be_positive else "finite"
                raise RunoffError(f"In the prior {text!r}, {name} is {value:g} and must be {allowed}.")
        return cls(family, arguments)

    def __str__(self) -> str:
        keyword = "mean=" if self.family == "Exponential" else ""
        return f"{self.family}({keyword}{', '.join(f'{value:.15g}' for value in self.arguments)})"

    @property
    def positive(self) -> bool:
        """Whether it puts all its mass above zero."""
        return self.family in _POSITIVE_FAMILIES

    def log_density(self, x: Floats) -> Floats:
        """At values inside the family's support."""
        scale = self.arguments[-1]
        match self.family:
            case "Normal":
                return _log_normal_density(x, *self.arguments)
            case "LogNormal":
                return _log_normal_density(np.log(x), *self.arguments) - np.log(x)
            case "HalfNormal":
                return _log_normal_density(x, 0.0, scale) + math.log(2)
            case "Exponential":
                return -x / scale - math.log(scale)
            case "HalfCauchy":
                return math.log(2 / (math.pi * scale)) - np.log1p((x / scale) ** 2)
            case "Gamma":
                shape, rate = self.arguments
                return shape * math.log(rate) - math.lgamma(shape) + (shape - 1) * np.log(x) - rate * x
        df, location, _ = self.arguments
        constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(scale * math.sqrt(df * math.pi))
        return constant - (df + 1) / 2 * np.log1p(((x - location) / scale) ** 2 / df)

    def quantile(self, share: Floats) -> Floats:
        first, scale = self.arguments[0], self.arguments[-1]
        match self.family:
            case "Normal":
                return first + scale * special.ndtri(share)
            case "LogNormal":
                return np.exp(first + scale * special.ndtri(share))
            case "HalfNormal":
                return scale * special.ndtri((1 + share) / 2)
            case "Exponential":
                return -scale * np.log1p(-share)
            case "HalfCauchy":
                return scale * np.tan(math.pi / 2 * share)
            case "Gamma":
                return special.gammaincinv(first, share) / self.arguments[1]
        return self.arguments[1] + scale * special.stdtrit(first, share)

    def to_numpyro(self) -> Any:
        from numpyro import distributions

        if self.family == "Exponential":
            return distributions.Exponential(1 / self.arguments[0])
        return getattr(distributions, self.family)(*self.arguments)


StoredPrior = Annotated[
    Prior,
    PlainValidator(lambda value: value if isinstance(value, Prior) else Prior.parse(value)),
    PlainSerializer(str),
]


def families_like(prior: Prior, spelt: Callable[[str], str] = str) -> str:
    """Those with the same support, as "A, B or C"."""
    *others, last = (spelt(name) for name in FAMILIES if (name in _POSITIVE_FAMILIES) == prior.positive)
    return f"{', '.join(others)} or {last}"


def forms_like(prior: Prior) -> str:
    """The same, with their arguments."""
    return families_like(prior, _usage)


def _usage(family: str) -> str:
    # Libraries disagree on whether an exponential takes its mean or its rate, so it must be spelt out.
    return "Exponential(mean=...)" if family == "Exponential" else f"{family}({', '.join(FAMILIES[family])})"


def _log_normal_density(x: Floats, mean: float, sd: float) -> Floats:
    return -0.5 * ((x - mean) / sd) ** 2 - math.log(sd) - _LOG_ROOT_TWO_PI
