"""The sections that a committee reads. Every sentence is computed from the run."""

import re

from engine.models.base import BayesianModel
from engine.reporting.amounts import in_sentence
from engine.reporting.curve_charts import has_curves
from engine.reporting.pack import outlook
from engine.reporting.pack.account import NO_CLEAR_EFFECT, Account
from engine.reporting.pack.content import (
    Block,
    NotRun,
    Paragraph,
    Point,
    Points,
    Shown,
    State,
    Tiles,
    bullets,
)
from engine.reporting.pack.evidence import Evidence
from engine.validation.comparison import gather_warnings
from engine.validation.findings import Finding
from engine.words import count, listing

STATES: dict[bool | None, State] = {True: "Passed", False: "Failed", None: "Unclear"}
_CONFIDENCE = "Ranges are 95% confidence intervals."
_CAUTIONS_NAMED = 2
_FEW_MISSING = re.compile(r" is missing for [0-4]\.\d+% of ")  # under 5%: for the limits, not the findings
_SHAPED = "An effect that is a curve, or depends on another covariate, is not ranked here."
NO_RIVALS = "It has not been measured against any other model."


def findings(evidence: Evidence, account: Account) -> list[Block]:
    run, validation = evidence.run, evidence.validation
    ahead = outlook.tiles(evidence)
    tiles = ahead or (account.scores() if validation else [])
    drivers = [_leading(point, account.ranked_by) for point in account.drivers()[:2]]
    standing = account.standing() if evidence.rivals else [NO_RIVALS]
    weighty = [each for each in run.model.warnings if not _FEW_MISSING.search(each)]
    cautions = weighty[:_CAUTIONS_NAMED]
    if len(weighty) > len(cautions):
        cautions = [*cautions, f"The fit gave {count(len(run.model.warnings), 'warning')} in all."]
    points = [
        *outlook.points(evidence),
        Point("Drivers", "\n".join(drivers + [_SHAPED] * bool(drivers and has_curves(evidence.run)))),
        Point("Prediction", _verdict(evidence, account)),
        Point("Comparison", "\n".join(standing)),
        Point("The model", _scope(evidence)),
        Point("Take care", " ".join(cautions)),
    ]
    blocks: list[Block] = [Paragraph(each, "warning") for each in run.convergence_warnings]
    blocks += outlook.warnings(evidence)
    if tiles:
        ranges = Paragraph(outlook.ranges(evidence) if ahead else _CONFIDENCE, "quiet")
        blocks += [Tiles(tiles), ranges] if tiles[0].detail else [Tiles(tiles)]
    return [*blocks, Points([point for point in points if point.text])]


def drivers(evidence: Evidence, account: Account) -> list[Block]:
    points, charts = account.drivers(), list(map(Shown, account.effects(full=False)))
    if not points:
        return [*charts] or [NotRun(no_effects(evidence))]
    lead = f"The {account.ranked_by} effects, each with all else equal."
    return [Paragraph(f"{lead} {_SHAPED}" if has_curves(evidence.run) else lead), Points(points), *charts]


def performance(evidence: Evidence, account: Account, *, full: bool = False) -> list[Block]:
    if not (validation := evidence.validation):
        return [NotRun(_verdict(evidence, account))]
    return [
        Paragraph(f"Measured on {validation.measured_on}.{_in_sample(evidence)}"),
        *[Points(list(map(verdict_on, validation.findings)))] * bool(validation.findings),
        *account.outcomes(full=full),
    ]


def comparison(evidence: Evidence, account: Account, *, full: bool = False) -> list[Block]:
    if not (evidence.validation and evidence.rivals):
        return [NotRun(f"Not run. {NO_RIVALS}"), *bullets(evidence.unranked)]
    lead = (
        f"It was measured beside {count(len(evidence.rivals), 'other model')}, all on the same "
        f"{evidence.validation.measured_on}.{_in_sample(evidence)} "
        "A difference is clear if its paired 95% interval leaves out zero."
    )
    verdicts = [each.in_full() for each in account.contests()]
    known = tuple(evidence.validation.warnings)
    cautions = [each for each in gather_warnings(evidence.compared) if not each.endswith(known)]
    unconverged = [
        f"{name} has not converged." for name, run in evidence.rival_runs.items() if not run.converged
    ]
    return [
        Paragraph(lead),
        *[Points(verdicts)] * bool(verdicts),
        *bullets(evidence.unranked + (cautions if full else unconverged)),
        *account.comparison(full=full),
    ]


def limits(evidence: Evidence, account: Account) -> list[Block]:
    run, validation, lines = evidence.run, evidence.validation, []
    if run.info.data.simulated:
        lines.append("The data are simulated, so these figures describe no real book.")
    lines += run.convergence_warnings
    if validation:
        lines += [
            f"{each.check} failed. {each.sentence}" for each in validation.findings if each.passed is False
        ]
    for other in evidence.stored_validations:
        failed = [each for each in other.findings if each.passed is False]
        if failed and not (validation and other.measured_on == validation.measured_on):
            lines.append(f"It was also measured on {other.measured_on}. {results_of(failed)}")
    lines += run.warnings
    lines += _by_consequence(
        [each for each in (validation.warnings if validation else []) if each not in lines]
    )
    later = any(each.spec.split in ("date", "vintage") for each in evidence.stored_validations)
    if not later and all(each.in_sample for each in evidence.backtests):
        lines.append(
            "It has not been tested out of time, by fitting it up to a date and forecasting past it."
        )
    if not evidence.projections and (oldest := getattr(run.model, "oldest_age", None)):
        lines.append(
            f"No loan in the fit was older than {count(oldest, account.unit)}; later ages are extrapolated."
        )
    if run.model.covariates():
        lines.append("Effects are associations in these loans. They need not be what a change would cause.")
    if not isinstance(run.model, BayesianModel):
        lines.append("This model gives one forecast, so no band allows for doubt about its parameters.")
    return bullets(lines + outlook.limits(evidence))


def added(evidence: Evidence, account: Account) -> list[Block]:
    return list(evidence.added)


def verdict_on(finding: Finding) -> Point:
    return Point(finding.check, finding.sentence, STATES[finding.passed])


def results_of(found: list[Finding]) -> str:
    phrases = {True: "It passed on {}.", False: "It failed on {}.", None: "These loans cannot settle {}."}
    return " ".join(
        phrase.format(listing(checks))
        for passed, phrase in phrases.items()
        if (checks := [each.check.lower() for each in found if each.passed is passed])
    )


def no_effects(evidence: Evidence) -> str:
    model = evidence.run.model
    return (
        f"{model.title} has no coefficients to show." if model.covariates() else "The run has no covariates."
    )


def _by_consequence(warnings: list[str]) -> list[str]:
    """Those that end in the same ", so ..." as one sentence."""
    causes: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        cause, so, consequence = warning.partition(", so ")
        causes.setdefault(so + consequence or warning, []).append(cause * bool(so))
    return [
        listing([first, *map(in_sentence, others)]) + ending for ending, (first, *others) in causes.items()
    ]


def _leading(drivers: Point, ranked_by: str) -> str:
    subject = drivers.lead[0].lower() + drivers.lead[1:]
    if drivers.text == NO_CLEAR_EFFECT:
        return f"For {subject}, the data establish no driver."
    label, _, change = drivers.text.splitlines()[0].rpartition(": ")
    return f"For {subject}, the {ranked_by} is “{label}”: {change}"


def _scope(evidence: Evidence) -> str:
    run, data = evidence.run, evidence.run.info.data
    loans = count(data.training_loans, "simulated loan" if data.simulated else "loan")
    kept_out = f", with {data.holdout_loans:,} more kept out to test it" if data.holdout_loans else ""
    settled = " Its sampling converged." if run.converged and run.info.convergence.blocks else ""
    return f"{run.model.summary} It was fitted to {loans}{kept_out}.{settled}"


def _verdict(evidence: Evidence, account: Account) -> str:
    if not (validation := evidence.validation):
        return f"The validation was not run. {evidence.obstacles.get('validation', '')}".strip()
    scope = f"It was measured on {validation.measured_on}.{_in_sample(evidence)}"
    return " ".join(filter(None, [scope, account.skill(), results_of(validation.findings)]))


def _in_sample(evidence: Evidence) -> str:
    in_sample = evidence.validation is not None and evidence.validation.info.in_sample
    return " That is in-sample, which flatters a model." * in_sample
