"""Scenarios: where the covariates go, and by how much each hazard is multiplied."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self, get_args

import numpy as np
import pandas as pd
from pydantic import Field, StringConstraints, model_validator

from engine.data.panel import OUTCOME_NOUNS, Column
from engine.errors import RunoffError, suggest
from engine.forecast.links import HOUSE_PRICES, MARKET_RATE, follow, roles, sources_of
from engine.settings_file import Settings, SettingsFile
from engine.words import amount, count, percent

LONGEST_HORIZON = 1200
How = Literal["add", "percent", "set"]
Multiplied = Literal["default", "prepay", "curtailment"]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=80)]

# A market that no column holds has no level, so it can change in only one way, from any starting value.
_MARKETS: dict[str, tuple[str, How, float]] = {
    MARKET_RATE: ("Market rate", "add", 0.0),
    HOUSE_PRICES: ("House prices", "percent", 100.0),
}


class Move(Settings):
    """One column's path: straight from no change now to each of `values` in its period, and then level."""

    column: str
    how: How = "add"
    """Whether the values are added to each loan's own, are percentage changes in it, or replace it."""
    values: Annotated[list[float], Field(min_length=1)]
    periods: list[Annotated[int, Field(ge=1, le=LONGEST_HORIZON)]] | None = None
    """Left out: 1, 2, 3 and so on. Period 1 is the first that is forecast."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.knots) != len(self.values):
            raise ValueError(f"{self.column!r} has {len(self.values)} values for {len(self.knots)} periods")
        if any(later <= earlier for earlier, later in pairwise(self.knots)):
            raise ValueError(f"the periods of {self.column!r} must rise, with none given twice")
        if self.how == "percent" and min(self.values) <= -100:
            raise ValueError(f"{self.column!r} cannot fall by 100% or more")
        return self

    @property
    def knots(self) -> list[int]:
        return list(range(1, len(self.values) + 1)) if self.periods is None else self.periods

    def at(self, period: int) -> tuple[float, float]:
        """How much of the way to its first value it has come by this period, and the value then."""
        return min(period / self.knots[0], 1), float(np.interp(period, self.knots, self.values))

    def apply(self, now: np.ndarray, period: int) -> np.ndarray:
        share, value = self.at(period)
        if self.how == "set":
            return np.where(np.isnan(now) | (share == 1), value, now + share * (value - now))
        return now + share * value if self.how == "add" else now * (1 + share * value / 100)

    def describe(self, label: str, unit: str) -> str:
        forms = {"add": "{:+g}", "percent": "{:+g}%", "set": "to {:g}"}
        steps = [
            forms[self.how].format(value).replace("-", "−")
            + (" at once" if period == 1 else f" by {unit} {period}")
            for period, value in zip(self.knots, self.values, strict=True)
        ]
        return f"{label} {', '.join(steps if len(steps) <= 4 else [*steps[:2], '…', steps[-1]])}"


class Scenario(SettingsFile):
    """The same keys as a scenario file has; docs/portfolio.md describes them. With none, nothing changes."""

    noun: ClassVar[str] = "scenario"

    name: Name = "Scenario"
    moves: list[Move] = Field(default_factory=list)
    multipliers: dict[Multiplied, Annotated[float, Field(ge=0, le=1000)]] = Field(default_factory=dict)
    severity: Annotated[float, Field(ge=0, le=1)] | None = None
    """In place of the projection's own loss severity."""

    def describe(self, columns: Sequence[Column], unit: str) -> str:
        labels = {name: label for name, (label, *_) in _MARKETS.items()}
        labels |= {each.name: each.label for each in columns}
        parts = [move.describe(labels.get(move.column, move.column), unit) for move in self.moves]
        parts += [
            f"{OUTCOME_NOUNS.get(name, name).capitalize()} × {amount(times)}"
            for name, times in self.multipliers.items()
        ]
        parts += [] if self.severity is None else [f"Loss severity {percent(self.severity)}"]
        return "; ".join(parts) or "Every covariate stays as it is"


BASE = Scenario(name="Base")


@dataclass(frozen=True)
class Stress:
    """A scenario as it applies to loans with these columns. `bind` makes one."""

    scenario: Scenario = BASE
    columns: Sequence[Column] = ()

    def times(self, name: Multiplied) -> float:
        return self.scenario.multipliers.get(name, 1.0)

    def moves(self, name: str) -> bool:
        """Whether that column changes, by a path of its own or by following another's."""
        reaching = {name, *sources_of(self.columns, [name])}
        return any(move.column in reaching for move in self.scenario.moves)

    def shifts_in(self, period: int) -> bool:
        """Whether the covariates differ from those of the period before."""
        return period > 1 and any(move.at(period) != move.at(period - 1) for move in self.scenario.moves)

    def values(self, loans: pd.DataFrame, period: int) -> pd.DataFrame:
        """The loans' covariates in that period."""
        if not self.scenario.moves:
            return loans
        values, named = {name: loans[name].array for name in loans}, roles(self.columns)
        markets = {named[role]: market for role, market in _MARKETS.items()}
        for move in self.scenario.moves:
            known = np.asarray(values.get(move.column, np.full(len(loans), np.nan)), dtype=float)
            now = known
            if move.column in markets and move.how == markets[move.column][1]:
                now = np.where(np.isnan(known), markets[move.column][2], known)
            elif move.column not in loans:
                raise RunoffError(f"The scenario moves {move.column!r}, which these loans do not have.")
            values |= follow(
                self.columns, values | {move.column: now}, {move.column: move.apply(now, period)}
            )
            values[move.column] = move.apply(known, period)
        return pd.DataFrame({name: values[name] for name in loans}, index=loans.index)


def drivers(columns: Sequence[Column], covariates: Collection[str]) -> dict[str, tuple[str, tuple[How, ...]]]:
    """What a scenario can move, with its label and the ways in which it can: the economy first."""
    by_name, named = {each.name: each for each in columns}, roles(columns)
    markets = {named[role]: market for role, market in _MARKETS.items()}
    found: dict[str, tuple[str, tuple[How, ...]]] = {}
    names = [*covariates, *sources_of(columns, covariates)]
    for name in sorted(
        names, key=lambda name: (name not in markets, name in by_name and not by_name[name].moving)
    ):
        if name not in by_name and name in markets:
            found[name] = (markets[name][0], (markets[name][1],))
        elif name in by_name and by_name[name].kind == "number":
            found[name] = (by_name[name].label, ("add", "percent", "set"))
    return found


def bind(
    scenario: Scenario,
    columns: Sequence[Column],
    covariates: Collection[str],
    hazards: Collection[str],
    *,
    follows_paths: bool,
) -> Stress:
    """Refuses a scenario of which any part would change nothing, so that none is passed over in silence."""
    movable, named, moves = drivers(columns, covariates), roles(columns), []
    subject = f"The scenario {scenario.name!r}"
    for move in scenario.moves:
        name = named[move.column] if move.column in _MARKETS else move.column
        if name not in movable:
            raise RunoffError(
                f"{subject} moves {move.column!r}, which is not a number that this run reads or derives a "
                f"covariate from. {suggest(move.column, movable) if movable else 'Use multipliers instead.'}"
            )
        if move.how not in movable[name][1]:
            raise RunoffError(
                f"{subject} needs the level of {name!r}, which no column holds. "
                f"Give its change, with how = {movable[name][1][0]!r}."
            )
        if not follows_paths and (move.knots[0] > 1 or len(set(move.values)) > 1):
            raise RunoffError(
                f"{subject} moves {name!r} over {count(move.knots[-1], 'period')}, but this model reads a "
                "loan's covariates once, at the start. Use a shock in period 1, or a model of hazards."
            )
        moves.append(move.model_copy(update={"column": name}))
    if idle := next((name for name in scenario.multipliers if name not in hazards), None):
        raise RunoffError(
            f"{subject} multiplies {OUTCOME_NOUNS.get(idle, idle)}, which is not modelled here."
        )
    return Stress(scenario.model_copy(update={"moves": moves}), columns)


def ready_made(
    columns: Sequence[Column], covariates: Collection[str], hazards: Collection[str], point: float = 1.0
) -> list[Scenario]:
    """Those that can move this model. Each shock comes at once and stays.

    `point` is a percentage point in the unit of the rates' columns.
    """
    movable, named, found = drivers(columns, covariates), roles(columns), []
    rate, noun = named[MARKET_RATE], "Rates"
    if rate not in movable:
        rate, noun = named.get("rate", ""), "Loan rates"
    if rate in movable:
        for points in (200, 100, -100, -200):
            name = f"{noun} {'up' if points > 0 else 'down'} {abs(points)} bp"
            found.append(Scenario(name=name, moves=[Move(column=rate, values=[point * points / 100])]))
    if named[HOUSE_PRICES] in movable:
        fall = Move(column=named[HOUSE_PRICES], how="percent", values=[-20])
        found.append(Scenario(name="House prices down 20%", moves=[fall]))
    if "default" in hazards:
        found.append(Scenario(name="Default hazard doubled", multipliers={"default": 2}))
    if "prepay" in hazards:
        found.append(Scenario(name="Prepayment hazard halved", multipliers={"prepay": 0.5}))
    return found


def scenario_from_table(name: str, table: pd.DataFrame) -> Scenario:
    """From a column `period` and one for each path. "x" holds levels, "x:add" and "x:percent" changes."""
    if (clock := next((each for each in table if each.casefold() == "period"), None)) is None:
        raise RunoffError("A scenario's table needs a column 'period', which counts from 1.")
    if table[clock].isna().any():
        raise RunoffError("A row of the scenario's table has no period.")
    moves = []
    for heading in table.columns.drop(clock):
        column, _, how = heading.rpartition(":")
        column, how = (column.strip(), how) if column and how in get_args(How) else (heading, "set")
        if len(path := table.set_index(clock)[heading].dropna().sort_index()):
            moves.append(
                {"column": column, "how": how, "periods": path.index.tolist(), "values": path.tolist()}
            )
    if not moves:
        raise RunoffError("The scenario's table has no path beside its periods.")
    return Scenario.from_dict({"name": name, "moves": moves})


def with_base(
    scenarios: Sequence[Scenario], weights: Sequence[float] | None
) -> tuple[list[Scenario], list[float] | None]:
    """The base and then these scenarios, with their probabilities if given. The base takes what is left."""
    if weights is not None and (
        len(weights) != len(scenarios) or not (min(weights, default=0) >= 0 and sum(weights) <= 1 + 1e-9)
    ):
        raise RunoffError(
            f"The weights are {', '.join(map(amount, weights))}, for {count(len(scenarios), 'scenario')}. "
            "Give one for each, of 0 or more, that sum to at most 1. The base takes the rest."
        )
    others = [each for each in scenarios if each != BASE]
    names = [BASE.name, *(each.name for each in others)]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise RunoffError(f"Two scenarios are called {twice!r}. Give each its own name.")
    if weights is None:
        return [BASE, *others], None
    given = [weight for each, weight in zip(scenarios, weights, strict=True) if each != BASE]
    return [BASE, *others], [max(1 - sum(given), 0), *given]
