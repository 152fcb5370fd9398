"""A book's cash flows, losses and speeds, with how sure each is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel

from engine.arrays import INTERVAL, Floats, Integers, band
from engine.data.calendar import period_name, period_text
from engine.data.importing.mapping import Mapping as ColumnMapping
from engine.data.panel import OUTCOME_NOUNS, Panel
from engine.errors import RunoffError
from engine.forecast import flows
from engine.forecast.flows import CLOSING, DISCOUNTED, INTEREST, LOAN_FIGURES, LOANS, OPENING, Ledger
from engine.forecast.holdings import Book, book_cautions, book_of, names_read
from engine.forecast.periods import last_ages
from engine.forecast.rates import hazards_of, rater, stress_for
from engine.forecast.scenario import BASE, LONGEST_HORIZON, Scenario
from engine.forecast.schedule import ProjectionSpec, contract_columns, contracts
from engine.forecast.segments import Segments
from engine.forecast.tape import read_tape
from engine.models.base import BayesianModel
from engine.models.run import Run
from engine.progress import Progress, silent
from engine.words import amount, count, listing, percent

BANDS = ("lower", "upper", "chance_lower", "chance_upper", "total_lower", "total_upper")
YEARS_WITH_NO_TERM = 30
_NEGLIGIBLE = 0.001
NO_BALANCES = "No column gives the loans' balances, so this projection counts loans and gives no amounts."


class ProjectionInfo(BaseModel, frozen=True):
    name: str
    changes: str
    """The scenario in words."""
    basis: str
    """The book and the assumptions in words."""
    unit: str
    loans: float
    balance: float | None
    """None if the book has no balances."""
    lifetime: bool
    """Whether the book is followed until less than a thousandth of it is left."""
    sampled: bool
    hazards: list[str]
    warnings: list[str]

    @property
    def year(self) -> int:
        return 12 if self.unit == "month" else 4


@dataclass(frozen=True)
class Projection:
    """A book carried forward under one scenario.

    Each figure has a `mean` and three 95% intervals: `lower` to `upper` for the uncertainty of the
    parameters, `chance_lower` to `chance_upper` for the luck of a finite book, and `total_lower` to
    `total_upper` for both. None allows for an economy other than the scenario's.
    """

    info: ProjectionInfo
    tables: Mapping[str, pd.DataFrame] = field(repr=False)

    @property
    def name(self) -> str:
        return self.info.name

    @property
    def basis(self) -> str:
        return self.info.basis

    @property
    def warnings(self) -> list[str]:
        return self.info.warnings

    @property
    def totals(self) -> pd.DataFrame:
        """A row a figure for the whole projection. Those that end in `_year` are of its first year."""
        return self.tables["totals"].set_index("figure")

    @property
    def loans(self) -> pd.DataFrame:
        """A row a loan: its mean chances and its discounted expected loss."""
        return self.tables["loans"]

    def segment_columns(self) -> dict[str, str]:
        """With their labels. The loan's age has the empty name."""
        return dict(self.tables["segments"][["column", "label"]].drop_duplicates().to_numpy())

    def segments(self, column: str) -> pd.DataFrame:
        """A row a level of the column, or a fifth of the loans by its value."""
        table = self.tables["segments"]
        if column not in set(table["column"]):
            raise RunoffError(f"The book has no column {column!r} to segment by.")
        return table[table["column"] == column].drop(columns=["column", "label"]).reset_index(drop=True)

    def curve(self, quantity: str) -> pd.DataFrame:
        """A row a period."""
        table = self.tables["flows"]
        return table[table["quantity"] == quantity].drop(columns="quantity").reset_index(drop=True)

    def cash_flows(self, *, intervals: bool = False) -> pd.DataFrame:
        """A row a period and a column a quantity: its mean, and with `intervals` the ends of all three."""
        table, columns = self.tables["flows"], {}
        for quantity, curve in table.groupby("quantity", sort=False):
            columns[quantity] = curve["mean"].to_numpy()
            columns |= {f"{quantity}_{end}": curve[end].to_numpy() for end in BANDS if intervals}
        return pd.concat([self.tables["periods"], pd.DataFrame(columns)], axis=1)

    def yearly_flows(self) -> pd.DataFrame:
        """A row a year ahead, with its expected flows. `cpr` and `cdr` compound its periods' mean speeds."""
        table = self.cash_flows()
        table = table.loc[:, ~table.columns.str.startswith("cumulative")].drop(columns="smm")
        year = ((table.pop("period") - 1) // self.info.year + 1).rename("year")
        ends = {"opening_balance": "first", "date": "last", "closing_balance": "last", "open_loans": "last"}
        yearly = table.groupby(year).agg({name: ends.get(name, "sum") for name in table})
        for name in ("cpr", "cdr"):
            kept = (1 - table[name]).groupby(year)
            yearly[name] = 1 - kept.prod(min_count=1) ** (1 / kept.count().clip(lower=1))
        return yearly.reset_index()

    def change_from(self, base: "Projection") -> pd.DataFrame:
        """These totals less another projection's, of the same book and runs, taken draw by draw."""
        _check_paired([self, base])
        return _over_draws(self.tables["draws"] - base.tables["draws"])


def weighted_totals(
    projections: Sequence[Projection], weights: Sequence[float], *, less: Projection | None = None
) -> pd.DataFrame:
    """The totals averaged over scenarios with these probabilities, draw by draw, and `less` the base's."""
    if (
        len(weights) != len(projections)
        or not min(weights, default=0) >= 0
        or not abs(sum(weights) - 1) < 1e-6
    ):
        raise RunoffError(
            f"The scenarios' weights are {', '.join(map(amount, weights))}. There must be one for each, "
            "of 0 or more, and they must sum to 1."
        )
    _check_paired(projections if less is None else [*projections, less])
    pairs = zip(projections, weights, strict=True)
    mixed = sum(weight * each.tables["draws"] for each, weight in pairs)
    return _over_draws(mixed if less is None else mixed - less.tables["draws"])


def project(
    run: Run,
    panel: Panel,
    scenario: Scenario | None = None,
    spec: ProjectionSpec | None = None,
    *,
    curtailment: Run | None = None,
    tape: str | Path | pd.DataFrame | None = None,
    fill_missing: bool = False,
    progress: Progress = silent,
) -> Projection:
    """Project the panel's open loans, or a `tape` that has its columns, period by period.

    A `curtailment` run adds partial curtailments; payoffs then come from `run` alone. With `fill_missing`, a
    covariate that the tape lacks takes its typical value.
    """
    runs = [run] if curtailment is None else [run, curtailment]
    book = load_book(runs, panel, tape, fill_missing)
    return project_book(runs, book, scenario or BASE, spec or ProjectionSpec(), progress)


def load_book(
    runs: Sequence[Run], panel: Panel, tape: str | Path | pd.DataFrame | None, fill_missing: bool
) -> Book:
    """With every column, since any may be wanted for segments."""
    if tape is None:
        return book_of(runs, panel, [column.name for column in panel.info.columns])
    return read_tape(tape, runs, panel, fill_missing=fill_missing)


def project_book(
    runs: Sequence[Run], book: Book, scenario: Scenario, spec: ProjectionSpec, progress: Progress = silent
) -> Projection:
    ledger = open_ledger(runs, book, scenario, spec)
    terms, year = ledger.contracts, book.info.periods_per_year
    severity = spec.severity if scenario.severity is None else scenario.severity
    segments, means = Segments(book, terms.balance), np.empty((len(book), len(LOAN_FIGURES)))

    def collect(loans: Integers, figures: Floats) -> None:
        segments.add(loans, figures)
        means[loans] = figures.mean(axis=2)

    sums = ledger.sums(collect, progress)
    expected, realised = (period_figures(each, ledger, severity) for each in sums)
    hazards, lifetime = hazards_of(runs), _runs_off(expected, book)
    expected_totals, realised_totals = (_totals(each, year) for each in (expected, realised))
    loans = pd.DataFrame(
        {"loan_id": book.ids, "age": book.age, "weight": book.weight, "balance": terms.balance}
    )
    loans[list(LOAN_FIGURES)] = means * [severity if "loss" in name else 1 for name in LOAN_FIGURES]
    periods = pd.DataFrame({"period": np.arange(1, sums.expected.shape[1] + 1)})
    if book.as_of is not None:
        periods["date"] = [period_text(book.info, book.as_of + period) for period in periods["period"]]
    tables = {
        "periods": periods,
        "flows": pd.concat(
            [periods.assign(quantity=name, **_spread(expected[name], realised[name])) for name in expected],
            ignore_index=True,
        ),
        "totals": pd.DataFrame(
            [
                {"figure": name, **_spread(draws, realised_totals[name])}
                for name, draws in expected_totals.items()
            ]
        ).astype(dict.fromkeys(("mean", *BANDS), float)),
        "draws": pd.DataFrame(expected_totals),
        "segments": segments.table(severity),
        "loans": loans,
    }
    if not terms.has_balances:
        tables |= {name: _without(tables[name], "balance|loss") for name in ("segments", "loans")}
    warnings = book_cautions(runs, book, ledger.last, ledger.stress) + terms.warnings + _unmoved(ledger, spec)
    warnings += [NO_BALANCES] * (not terms.has_balances) + _limits(book, hazards, spec, lifetime)
    info = ProjectionInfo(
        name=scenario.name,
        changes=ledger.stress.scenario.describe(book.info.columns, book.info.unit),
        basis=_basis(ledger, spec, severity if "default" in hazards else None),
        unit=book.info.unit,
        loans=book.weight.sum(),
        balance=book.weight @ terms.balance if terms.has_balances else None,
        lifetime=lifetime,
        sampled=sums.expected.shape[-1] > 1,
        hazards=hazards,
        warnings=warnings,
    )
    return Projection(info, tables)


def draws_for(loans: int, spec: ProjectionSpec) -> int:
    return spec.draws or int(np.clip(400_000 // max(loans, 1), 200, 1000))


def open_ledger(runs: Sequence[Run], book: Book, scenario: Scenario, spec: ProjectionSpec) -> Ledger:
    if not len(book):
        raise RunoffError("There is no open loan to project.")
    year, columns = book.info.periods_per_year, book.info.columns
    stress = stress_for(runs, columns, scenario)
    ending = book.term - book.age <= LONGEST_HORIZON
    longest = np.ceil((book.term - book.age)[ending].max(initial=YEARS_WITH_NO_TERM * year))
    maturity, last = last_ages(book.age, book.term, spec.horizon or int(longest))
    sizes = [
        next(iter(run.posterior.draws.values())).size for run in runs if isinstance(run.model, BayesianModel)
    ]
    draws = min([draws_for(len(book), spec), *sizes])
    read = names_read(runs, book.info, contract_columns(book.columns, spec).values())
    return Ledger(
        book,
        book.values.drop(columns=[each.name for each in book.columns if each.name not in read]),
        rater(runs[0], draws, stress, *runs[1:]),
        contracts(book.values, book.columns, book.age, book.term, spec, year),
        stress,
        maturity,
        last,
        None if spec.discount_rate is None else spec.discount_rate / (100 * year),
        draws,
        spec.seed,
        next((run.spec.scheduler for run in runs if run.spec.scheduler), None),
    )


def period_figures(sums: Floats, ledger: Ledger, severity: float) -> dict[str, Floats]:
    """Each quantity as (period, draw), from one of the `Sums`."""
    default, prepay, matured, staying, curtailed = sums
    book, paying = ledger.book, prepay + matured + staying
    found = {
        "open_loans": np.maximum(staying[:, LOANS], 0),
        "defaulted_loans": default[:, LOANS],
        "prepaid_loans": prepay[:, LOANS],
        "matured_loans": matured[:, LOANS],
        "cumulative_defaulted_loans": default[:, LOANS].cumsum(axis=0),
        "cumulative_prepaid_loans": prepay[:, LOANS].cumsum(axis=0),
    }
    early, scheduled = prepay[:, LOANS], paying[:, LOANS]
    lost, exposed = default[:, LOANS], (default + paying)[:, LOANS]
    if ledger.contracts.has_balances:
        closing = np.maximum(staying[:, CLOSING] - curtailed[:, CLOSING], 0)
        start = np.full_like(closing[:1], book.weight @ ledger.contracts.balance)
        amounts = {
            "opening_balance": np.vstack([start, closing[:-1]]),
            "scheduled_principal": paying[:, OPENING] - paying[:, CLOSING] + matured[:, CLOSING],
            "curtailments": curtailed[:, CLOSING],
            "payoffs": prepay[:, CLOSING],
            "defaults": default[:, OPENING],
            "closing_balance": closing,
            "interest": paying[:, INTEREST],
            "losses": severity * default[:, OPENING],
            "recoveries": (1 - severity) * default[:, OPENING],
            "discounted_losses": severity * default[:, DISCOUNTED],
            "cumulative_losses": severity * default[:, OPENING].cumsum(axis=0),
        }
        found = amounts | found
        early, scheduled = amounts["payoffs"] + amounts["curtailments"], paying[:, CLOSING]
        lost, exposed = amounts["defaults"], amounts["opening_balance"]
    smm, mdr = (
        np.clip(np.divide(part, whole, out=np.full_like(part, np.nan), where=whole > 0), 0, 1)
        for part, whole in ((early, scheduled), (lost, exposed))
    )
    year = book.info.periods_per_year
    return found | {"smm": smm, "cpr": 1 - (1 - smm) ** year, "cdr": 1 - (1 - mdr) ** year}


def _runs_off(expected: dict[str, Floats], book: Book) -> bool:
    """So that one loan with no term does not deny a large book its lifetime figures."""
    left = expected["open_loans"][-1].mean() <= _NEGLIGIBLE * book.weight.sum()
    if "closing_balance" in expected:
        left &= expected["closing_balance"][-1].mean() <= _NEGLIGIBLE * expected["opening_balance"][0].mean()
    return bool(left)


def _totals(figures: dict[str, Floats], year: int) -> dict[str, Floats]:
    summed = ["defaulted_loans", "prepaid_loans", "matured_loans", "scheduled_principal", "curtailments"]
    summed += ["payoffs", "defaults", "interest", "losses"]
    flowing = {name: figures[name] for name in summed if name in figures}
    if "discounted_losses" in figures:
        flowing["expected_loss"] = figures["discounted_losses"]
    totals: dict[str, Floats] = {}
    for name, values in flowing.items():
        totals |= {f"{name}_year": values[:year].sum(axis=0), name: values.sum(axis=0)}
    for name in ("cpr", "cdr"):  # the one speed that would leave as much after the first year
        speeds = figures[name][:year]
        counted = np.maximum((~np.isnan(speeds)).sum(axis=0), 1)
        totals[f"{name}_year"] = 1 - np.nanprod(1 - speeds, axis=0) ** (1 / counted)
    states = [figures[f"{state}_loans"] for state in ("open", "defaulted", "prepaid", "matured")]
    at_start = figures["opening_balance"] if "opening_balance" in figures else np.sum(states, axis=0)
    return totals | {"average_life": at_start.sum(axis=0) / np.maximum(at_start[0], 1e-300) / year}


def _spread(expected: Floats, realised: Floats) -> dict[str, Floats]:
    parameters = band(expected)
    by_chance = np.maximum(parameters.mean + predictive_interval(realised - expected), 0)
    return dict(zip(("mean", *BANDS), (*parameters, *by_chance, *predictive_interval(realised)), strict=True))


def predictive_interval(futures: Floats) -> Floats:
    """The two ends between which one more future falls 95% of the time, from those along the last axis.

    Of n futures, the next is below the k-th smallest with a chance of k / (n + 1), which is Weibull's rule.
    NumPy's usual one would hold 94% with 200 futures, and 90% with 40.
    """
    return np.quantile(futures, INTERVAL, axis=-1, method="weibull")


def _check_paired(projections: Sequence[Projection]) -> None:
    """pandas would fill the shorter table with NaN."""
    sizes = sorted({len(each.tables["draws"]) for each in projections})
    if len(sizes) > 1:
        raise RunoffError(
            f"These projections have {listing(map(amount, sizes))} draws, so they cannot be paired draw by "
            "draw. Project each from the same runs, with the same `draws`."
        )


def _over_draws(draws: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(band(draws.to_numpy(), axis=0)._asdict(), index=draws.columns.rename("figure"))


def _without(table: pd.DataFrame, pattern: str) -> pd.DataFrame:
    return table.drop(columns=table.filter(regex=pattern).columns)


def _basis(ledger: Ledger, spec: ProjectionSpec, severity: float | None) -> str:
    book, terms = ledger.book, ledger.contracts
    when = "" if book.as_of is None else f" at the end of {period_name(book.info, book.as_of)}"
    span = count(np.ceil((ledger.last - book.age).max() - 1e-9), book.info.unit)
    words = f"{count(len(book), 'simulated loan' if book.info.simulated else 'loan')}{when}, over {span}."
    if not terms.has_balances:
        return words
    only = int(terms.interest_only.sum())
    kind = (
        "Interest-only"
        if only == len(book)
        else "Level payments" + f", with {only:,} interest-only" * bool(only)
    )
    if severity is None:
        return f"{words} {kind}."
    rate = "each loan's own rate" if spec.discount_rate is None else f"{amount(spec.discount_rate)}% a year"
    return f"{words} {kind}. Loss severity {percent(severity)}, discounted at {rate}."


def _unmoved(ledger: Ledger, spec: ProjectionSpec) -> list[str]:
    """Of a loan's contract, only the rate follows a scenario."""
    book, moved = ledger.book, {move.column for move in ledger.stress.scenario.moves}
    fixed = {name for role, name in contract_columns(book.columns, spec).items() if "rate" not in role}
    fixed |= {*ColumnMapping.from_toml(book.info.mapping).named("term", "maturity"), "term", "remaining_term"}
    return [
        f"Moving {each.label} changes the hazards only. Cash flows keep each loan's own balance, term and "
        "amortisation; to change those, project a tape that has them."
        for each in book.columns
        if each.name in moved
        and (each.name in fixed or each.role == "payment" or (each.log_of and fixed & set(each.sources)))
    ]


def _limits(book: Book, hazards: list[str], spec: ProjectionSpec, lifetime: bool) -> list[str]:
    found = [
        f"The run does not model {OUTCOME_NOUNS[cause]}, so this is a book in which it never happens."
        for cause in flows.ENDINGS[:2]
        if cause not in hazards
    ]
    if not lifetime and spec.horizon is None:
        found.append("Some loans have no term, so the projection stops before they have all ended.")
    if (book.weight != 1).any():
        found.append(
            "Each loan counts as many times as its weight, but has one fate, so the chance variation is that "
            "of the sample and is wider than the whole book's."
        )
    return found
