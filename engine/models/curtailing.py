"""Models of the share of its scheduled balance that a loan pays early in a period: its SMM."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats, Integers, Mask
from engine.data.panel import Panel
from engine.data.smm import TOLERANCE, Smm, lacking_for_smm, observe_smm, smm_columns
from engine.errors import RunoffError
from engine.inference.settings import Sampler
from engine.models.base import Fitted, Footprint, Model, ParameterDraws
from engine.models.curtailing_effects import average_effects, by_age
from engine.models.spec import Spec
from engine.progress import Progress, portion
from engine.words import amount, percent

LEAST_CHANCE = 1e-12
EFFECT_DRAWS = 1000
BY_LOAN = "by_loan"
"""A table that `estimate` may give: a column a parameter, of draws that take the loan as the unit."""
_EFFECT_ROWS = 400
_MUCH_LEFT_OUT = 0.5


class Curtailments(NamedTuple):
    """One period's outlook for loans that are open when it begins. Each is (loan, draw).

    The size of a partial one is beta-distributed, with the mean and variance given.
    """

    partial: Floats
    """The chance that SMM is above 0 and below 1."""
    full: Floats
    """The chance that it is 1."""
    size: Floats
    """The mean SMM of a partial one."""
    size_variance: Floats

    @property
    def none(self) -> Floats:
        return np.maximum(1 - self.partial - self.full, 0)

    @property
    def smm(self) -> Floats:
        """Its expected value."""
        return self.full + self.partial * self.size

    def shapes(self, at: Any) -> tuple[Floats, Floats]:
        """The beta's two shape parameters, for the entries that `at` indexes."""
        size = self.size[at]
        precision = np.maximum(size * (1 - size) / np.maximum(self.size_variance[at], 1e-300) - 1, 1e-12)
        return size * precision, (1 - size) * precision

    def log_density(self, smm: Floats) -> Floats:
        """Of each loan's `smm`. What is held impossible gets `LEAST_CHANCE`, so sums stay finite."""
        between = (smm > 0) & (smm < 1)
        chance = np.where(between[:, None], self.partial, np.where(smm[:, None] == 1, self.full, self.none))
        found, sized = np.log(np.maximum(chance, LEAST_CHANCE)), between & self.partial.any(axis=1)
        found[sized] += beta_log_density(smm[sized, None], *self.shapes(sized))
        return found


@dataclass(frozen=True)
class Periods:
    """Rows of a panel that have an SMM. Those of one loan lie together, in order."""

    row: Integers
    loan: Integers
    age: Floats
    smm: Floats
    weight: Floats

    @classmethod
    def of(cls, panel: Panel, observed: Smm, loans: Mask) -> "Periods":
        row = observed.rows_of(panel, loans)
        loan, age = (panel.rows[name].to_numpy()[row] for name in ("loan", "stop"))
        return cls(row, loan, age, observed.values[row], panel.loans["weight"].to_numpy()[loan])

    @classmethod
    def joined(cls, parts: Sequence["Periods"]) -> "Periods":
        return cls(**{name: np.concatenate([vars(each)[name] for each in parts]) for name in vars(parts[0])})

    def __len__(self) -> int:
        return len(self.row)

    @property
    def partial(self) -> Mask:
        return (self.smm > 0) & (self.smm < 1)

    def among(self, chosen: Mask | Integers | slice) -> "Periods":
        return Periods(**{name: values[chosen] for name, values in vars(self).items()})

    def values(self, panel: Panel, model: Model) -> pd.DataFrame:
        """The model's covariates, as they were known when each period began."""
        return panel.at_rows(self.row, [covariate.column.name for covariate in model.covariates()])


class CurtailmentModel(Model, frozen=True):
    """A subclass gives `plan`, `estimate` and `curtailments`; effects, validation and forecasts follow."""

    footprint: ClassVar[Footprint] = Footprint("row", 170, 12)
    challengers: ClassVar[tuple[str, ...]] = ("constant_smm", "smm_by_age", "fractional_logit")
    has_distribution: ClassVar[bool] = True
    """False if it only forecasts expected SMM, so that the rest of its `Curtailments` is not scored."""

    oldest_age: float
    """In the training part; a forecast past it is an extrapolation."""
    youngest_age: float = 1.0
    smm_tolerance: float = TOLERANCE
    smm_sources: tuple[str, ...] = ()

    @abstractmethod
    def curtailments(self, draws: ParameterDraws, loans: pd.DataFrame, age: Floats) -> Curtailments:
        """For the period that ends at each loan's `age`, from covariates in their own units."""

    @abstractmethod
    def estimate(self, panel: Panel, periods: Periods, sampler: Sampler, progress: Progress) -> Fitted: ...

    @classmethod
    def parts_for(cls, panel: Panel) -> dict[str, str]:
        return {} if lacking_for_smm(panel) else {"smm": "SMM"}

    def parts(self) -> dict[str, str]:
        return {"smm": "SMM"}

    def scope(self) -> str:
        return "SMM" if len(self.parts()) == 1 else f"SMM in {len(self.parts())} regressions"

    @classmethod
    def survey(cls, panel: Panel, spec: Spec, training: Mask) -> tuple[Periods, dict[str, Any]]:
        """For `plan`: the periods to fit on, and the fields that every model of curtailments has."""
        observed, unit = observe_smm(panel, spec.smm_tolerance), panel.info.unit
        periods = Periods.of(panel, observed, training)
        commonest = max(observed.left_out, key=observed.left_out.__getitem__, default="")
        why = f" The commonest reason for leaving one out: {commonest[:1].lower()}{commonest[1:]}." * bool(
            commonest
        )
        doubts = "".join(f" {each}" for each in observed.warnings)
        if not len(periods):
            raise RunoffError(f"No {unit} of the training loans has an SMM.{why}{doubts}")
        if np.ptp(periods.smm) == 0:
            raise RunoffError(
                f"SMM is {periods.smm[0]:g} in every {unit} of the training loans, so there is nothing to "
                f"fit. {observed.source}{doubts}"
            )
        sources = smm_columns(panel.info)
        share = float(np.isnan(observed.values).mean())
        return periods, {
            "oldest_age": float(periods.age.max()),
            "youngest_age": float(periods.age.min()),
            "smm_tolerance": spec.smm_tolerance,
            "smm_sources": [column.name for column in sources.values()],
            "warnings": [f"SMM is unknown in {percent(share)} of the {unit}s.{why}"]
            * (share > _MUCH_LEFT_OUT)
            + observed.warnings,
        }

    def periods(self, panel: Panel, loans: Mask) -> Periods:
        return Periods.of(panel, observe_smm(panel, self.smm_tolerance), loans)

    def explained(self) -> str:
        """What its likelihood is of, as a phrase."""
        derived = len(self.smm_sources) > 1
        return (
            f"SMM derived with a tolerance of {amount(self.smm_tolerance)}" if derived else "the file's SMM"
        )

    def columns(self) -> list[str]:
        return list(dict.fromkeys([*super().columns(), *self.smm_sources]))

    def held_age(self, age: Floats) -> Floats:
        """Outside the ages that were fitted the curve stays flat: a parabola soon runs to nonsense."""
        return np.clip(age, self.youngest_age, self.oldest_age)

    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted:
        progress("Working out each period's SMM", 0.0)
        observed = observe_smm(panel, self.smm_tolerance)
        periods = Periods.of(panel, observed, training)
        fitted = self.estimate(panel, periods, sampler, portion(progress, 0.03, 0.97))
        progress("Working out the effects", 0.97)
        chances = periods.weight / periods.weight.sum()
        sample = periods.among(np.random.default_rng(0).choice(len(periods), _EFFECT_ROWS, p=chances))
        draws, values = self.draws(fitted.posterior, fitted.tables, EFFECT_DRAWS), sample.values(panel, self)
        by_loan = {name: each.to_numpy() for name, each in fitted.tables.get(BY_LOAN, {}).items()}
        tables = {
            "census": observed.census(),
            "effects": _with_intervals_by_loan(
                lambda each: average_effects(self, each, values, sample.age, panel.info.periods_per_year),
                draws,
                by_loan,
            ),
            "by_age": _with_intervals_by_loan(lambda each: by_age(self, each, values), draws, by_loan),
        }
        return replace(fitted, tables=fitted.tables | tables)


def beta_log_density(y: Floats, a: Floats, b: Floats) -> Floats:
    constant = special.gammaln(a + b) - special.gammaln(a) - special.gammaln(b)
    return constant + (a - 1) * np.log(y) + (b - 1) * np.log1p(-y)


def _with_intervals_by_loan(
    tabulate: Callable[[ParameterDraws], pd.DataFrame], draws: ParameterDraws, by_loan: ParameterDraws
) -> pd.DataFrame:
    """A table's last two columns are its interval. The two that are added are blank with no such draws."""
    table = tabulate(draws)
    keys, ends = list(table.columns[:2]), ["by_loan_lower", "by_loan_upper"]
    if not by_loan:
        return table.assign(**dict.fromkeys(ends, np.nan))
    return table.join(tabulate(by_loan).set_index(keys).iloc[:, -2:].set_axis(ends, axis=1), on=keys)
