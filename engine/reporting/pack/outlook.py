"""What a pack says of the book's future. The figures, tables and charts are the Portfolio page's."""

import re

from engine import words
from engine.data.covariates import NumberCovariate
from engine.forecast.periods import is_grave
from engine.forecast.projection import Projection
from engine.reporting import portfolio_charts, portfolio_tables
from engine.reporting.amounts import money, signed, span, with_span
from engine.reporting.exhibit import Table
from engine.reporting.pack.account import Account
from engine.reporting.pack.content import Block, NotRun, Paragraph, Point, Shown, Tile
from engine.reporting.pack.evidence import Evidence
from engine.reporting.portfolio_tables import UNCERTAINTY, figures_of, first_span, headline_figures
from engine.words import count, listing, percent

_TOP_LOANS = 10
_FOR_LOANS = re.compile(r"(.*) for (\d[\d,]* loans?)\.", re.DOTALL)
_MOVED = {
    "expected_loss": "the expected loss {whole}",
    "defaulted_loans": "the loans that default {whole}",
    "cpr_year": "the CPR over the next {first}",
    "average_life": "the average life, in years,",
}


def tiles(evidence: Evidence) -> list[Tile]:
    if not evidence.projections:
        return []
    base = evidence.projections[0]
    return [
        Tile(
            label.replace("12 ", "12\N{NO-BREAK SPACE}"),
            form(row["mean"]),
            f"Outcome: {span(row['total_lower'], row['total_upper'], form)}",
        )
        for name, (label, form, _) in headline_figures(base).items()
        for row in [base.totals.loc[name]]
    ]


def ranges(evidence: Evidence) -> str:
    """What the tiles' ranges are of."""
    info = evidence.projections[0].info
    doubt = "doubt about the model's parameters and for chance" if info.sampled else "chance alone"
    periods = count(len(evidence.projections[0].tables["periods"]), info.unit)
    life = "" if info.lifetime else f" The average life counts only the {periods} that are projected."
    amounts = "" if info.balance is None else " Amounts are in the currency of the data."
    return (
        f"Expected values in the base projection. Under each is the range that holds 95% of outcomes, "
        f"allowing for {doubt}.{amounts}{life}"
    )


def cautions(evidence: Evidence) -> list[str]:
    """Those without which the projection's figures would mislead."""
    return list(dict.fromkeys(filter(is_grave, (w for each in evidence.projections for w in each.warnings))))


def warnings(evidence: Evidence) -> list[Block]:
    return [Paragraph(each, "warning") for each in cautions(evidence)]


def points(evidence: Evidence) -> list[Point]:
    if not evidence.projections:
        return [Point("Outlook", _not_projected(evidence))]
    base, *scenarios = evidence.projections
    stressed = [Point("Scenarios", _extreme(base, scenarios))] if scenarios else []
    return [Point("Outlook", _expectations(base, evidence.outline.projection.severity)), *stressed]


def outlook(evidence: Evidence, account: Account) -> list[Block]:
    if not (projections := evidence.projections):
        return [NotRun(_not_projected(evidence))]
    base, tables = projections[0], _tables(evidence)
    blocks: list[Block] = [
        *warnings(evidence),
        Paragraph(_basis(evidence) + " No scenario was run beside the base." * (not projections[1:])),
        Shown(tables.get("levels", tables["base"])),
        Shown(portfolio_charts.runoff_chart(base)),
    ]
    if projections[1:]:
        blocks.append(Shown(portfolio_charts.scenario_chart(projections)))
        blocks.append(Shown(portfolio_charts.scenario_change_chart(projections)))
    if evidence.outline.loan_level:
        forms = portfolio_tables.loan_figures(base)
        loans = portfolio_tables.top_loans(base, _TOP_LOANS).set_index("loan_id").rename_axis("Loan id")
        text = loans[list(forms)].apply(lambda column: column.map(forms[column.name].form))
        text = text.rename(columns={name: figure.label for name, figure in forms.items()})
        blocks.append(Shown(Table.of_text("The loans that add most to the risk", text)))
    return blocks


def sensitivity(evidence: Evidence) -> list[Block]:
    if not (projections := evidence.projections):
        return [NotRun(_not_projected(evidence))]
    charts = [portfolio_charts.uncertainty_chart(projections[0])]
    charts += [portfolio_charts.scenario_change_chart(projections)] if projections[1:] else []
    return [
        *warnings(evidence),
        Paragraph(_basis(evidence)),
        *map(Shown, _tables(evidence).values()),
        *map(Shown, charts),
    ]


def limits(evidence: Evidence) -> list[str]:
    if not evidence.projections:
        return []
    base, *scenarios = evidence.projections
    # The fit has said what stands in for these.
    filled = tuple(
        f"{each.column.label} is missing for "
        for each in evidence.run.model.covariates()
        if isinstance(each, NumberCovariate) and each.missing_share
    )
    found = [(warning, "in the base") for warning in base.warnings] + [
        (warning.removeprefix("Under this scenario: "), f"under “{each.name}”")
        for each in scenarios
        for warning in each.warnings
        if warning not in base.warnings
    ]
    shared: dict[str, list[tuple[str, str]]] = {}  # they often warn of one thing, each for its own loans
    for text, where in found:
        if not text.startswith(filled):
            stem, loans = match.groups("") if (match := _FOR_LOANS.fullmatch(text)) else (text, "")
            shared.setdefault(stem.removesuffix("."), []).append((loans, where))
    lines = []
    for stem, places in shared.items():
        loans = places[0][0]
        said = [loans] if places == [(loans, "in the base")] else [" ".join(each).lstrip() for each in places]
        lines.append(f"{stem}{' for' * bool(loans)} {listing(said)}".rstrip() + ".")
    economy = "The scenarios are for that." if scenarios else "No scenario was run."
    return [*lines, f"No interval allows for an unforeseen economy. {economy}"]


def assumptions(evidence: Evidence) -> list[str]:
    if not evidence.projections:
        return []
    return [
        _basis(evidence),
        "Covariates stay at their last known values unless a scenario moves them. Repayment does not.",
        "No loan is added to the book.",
        UNCERTAINTY,
    ]


def _tables(evidence: Evidence) -> dict[str, Table]:
    base, *scenarios = projections = evidence.projections
    tables = {
        "base": Table.of_text("The base projection", portfolio_tables.totals_table(base), note=UNCERTAINTY)
    }
    if scenarios:
        numbers = portfolio_tables.scenario_numbers(projections)
        tables["levels"] = Table.of_text(
            "The outlook under each scenario",
            portfolio_tables.scenario_table(projections, numbers),
            note="Expected values. "
            + " ".join(f"“{each.name}”: {each.info.changes.rstrip('.')}." for each in scenarios),
        )
        tables["changes"] = Table.of_text(
            "Each scenario against the base",
            portfolio_tables.scenario_table(projections, numbers, changes=True),
            note="Brackets hold 95% credible intervals, taken draw by draw." * base.info.sampled,
        )
    return tables


def _basis(evidence: Evidence) -> str:
    combined = f" Curtailments are from {listing(evidence.curtailment)}." if evidence.curtailment else ""
    return f"The projection is of {evidence.projections[0].basis}{combined}"


def _not_projected(evidence: Evidence) -> str:
    return f"The book was not projected. {evidence.obstacles.get('outlook', '')}".strip()


def _expectations(base: Projection, severity: float) -> str:
    figures, totals, info = figures_of(base), base.totals, base.info

    def said(name: str, what: str = "") -> str:
        row, form = totals.loc[name], figures[name].form
        outcomes = span(row["total_lower"], row["total_upper"], form)
        return f"{form(row['mean'])}{what} (95% of outcomes: {outcomes})"

    size = count(round(info.loans), "open loan")
    size += "" if info.balance is None else f", with a balance of {money(info.balance)}"
    fates = [
        said(name, f" to {verb}")
        for name, verb in (("defaulted_loans_year", "default"), ("prepaid_loans_year", "prepay"))
        if name in figures
    ]
    sentences = [f"The book has {size}."]
    if fates:
        sentences.append(f"In the next {first_span(base)}, the model expects {listing(fates)}.")
    if "curtailments" in figures:
        sentences.append(f"Curtailments are expected to repay {said('curtailments')} {_whole(base)}.")
    if "expected_loss" in figures and info.balance:
        share = percent(totals.loc["expected_loss", "mean"] / info.balance)
        sentences.append(
            f"The expected loss {_whole(base)} is {said('expected_loss')}, or {share} of the balance, "
            f"if {percent(severity)} of a defaulted balance is lost (the loss severity)."
        )
        if totals.loc["expected_loss", "mean"] > totals.loc["expected_loss", "total_upper"]:
            sentences.append("It lies above that range because it comes from a few rare outcomes.")
    return " ".join(sentences)


def _extreme(base: Projection, scenarios: list[Projection]) -> str:
    """The scenario that adds most to losses, or else the one that moves the speed most."""
    figures = figures_of(base)
    name = next(each for each in _MOVED if each in figures)
    form, harm = figures[name].form, figures[name].needs
    changes = {each.name: each.change_from(base).loc[name] for each in scenarios}
    adverse = harm == "default" and any(change["mean"] > 0 for change in changes.values())
    worst = max(changes, key=lambda each: changes[each]["mean"] if adverse else abs(changes[each]["mean"]))
    which = "the hardest" if adverse else "the one that matters most"
    lead = f"Of {count(len(scenarios), 'scenario')}, {which} is" if scenarios[1:] else "The one scenario is"
    before, change = base.totals.loc[name, "mean"], changes[worst]
    difference = with_span(change, signed(form))
    if name == "cpr_year":
        difference = f"{with_span(change, words.points)} percentage points"
    moved = _MOVED[name].format(whole=_whole(base), first=first_span(base))
    return (
        f"{lead} “{worst}”. It takes {moved} from {form(before)} to "
        f"{form(before + change['mean'])}, a change of {difference}."
        + " The brackets hold its 95% credible interval."
        * base.info.sampled
    )


def _whole(base: Projection) -> str:
    periods = count(len(base.tables["periods"]), base.info.unit)
    return "over the book's life" if base.info.lifetime else f"over {periods}"
