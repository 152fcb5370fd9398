"""From evidence and an outline to a pack."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date

from engine.errors import RunoffError
from engine.progress import Progress, silent
from engine.reporting.chart import Chart, run_source
from engine.reporting.pack import committee, model_document, outlook, reproduction
from engine.reporting.pack.account import Account
from engine.reporting.pack.content import Block, Pack, Paragraph, Section, Shown
from engine.reporting.pack.curtailment_account import CurtailmentAccount
from engine.reporting.pack.ending_account import EndingAccount
from engine.reporting.pack.evidence import Evidence
from engine.reporting.pack.look import Look, read_logo
from engine.reporting.pack.outline import DOCUMENTS, SECTIONS, Outline
from engine.validation.results import Subject, subject_of

_ACCOUNTS: dict[Subject, type[Account]] = {"endings": EndingAccount, "curtailments": CurtailmentAccount}
_WRITERS: dict[str, Callable[[Evidence, Account], list[Block]]] = {
    "findings": committee.findings,
    "outlook": outlook.outlook,
    "drivers": committee.drivers,
    "performance": committee.performance,
    "comparison": committee.comparison,
    "limits": committee.limits,
    "checks": model_document.checks,
    "data": model_document.data,
    "specification": model_document.specification,
    "estimates": model_document.estimates,
    "convergence": model_document.convergence,
    "outcomes": model_document.outcomes,
    "challengers": model_document.challengers,
    "sensitivity": model_document.sensitivity,
    "assumptions": model_document.assumptions,
    "reproduction": reproduction.reproduction,
    "added": committee.added,
}


def look_of(outline: Outline) -> Look:
    return Look(
        outline.colour, outline.paper, read_logo(outline.logo) if outline.logo else None, outline.template
    )


def compose(evidence: Evidence, progress: Progress = silent) -> Pack:
    run, outline = evidence.run, evidence.outline
    account = _ACCOUNTS[subject_of(type(run.model))](evidence)
    warnings = [*run.convergence_warnings, *evidence.obstacles.values(), *evidence.unranked]
    warnings += outlook.cautions(evidence)
    data = run.info.data
    return Pack(
        title=" ".join(outline.title.split()) or f"{account.subject()}: {data.name}",
        kind=DOCUMENTS[outline.document].title,
        author=" ".join(outline.author.split()),
        built=date.today(),
        facts={
            "Data set": data.name,
            "Loans": f"{evidence.panel.info.loans:,}{' (simulated)' * data.simulated}",
            "Model": run.model.title,
            "Run": f"{evidence.run_id}, {run.info.created.astimezone():%d %b %Y}",
        },
        source=run_source(evidence.run_id, run.info),
        marks=["Simulated data"] * data.simulated + ["Not converged"] * (not run.converged),
        sections=_sections(evidence, account, warnings, progress),
        look=look_of(outline),
        long=outline.document == "model",
        warnings=warnings,
    )


def _sections(
    evidence: Evidence, account: Account, warnings: list[str], progress: Progress
) -> Iterator[Section]:
    """Adds to `warnings` on the way."""
    outline, numbers, written = evidence.outline, Counter[str](), False
    for position, name in enumerate(outline.chosen_sections):
        progress("Writing the sections", position / len(outline.chosen_sections))
        comment = outline.comments.get(name, "").strip()
        blocks: list[Block] = [Paragraph(comment, "comment")] if comment else []
        for block in _WRITERS[name](evidence, account):
            if isinstance(block, Shown) and block.exhibit.shows_loans and not outline.loan_level:
                warnings.append(f"{block.exhibit.title!r} is left out, because it shows single loans.")
            elif isinstance(block, Shown):
                numbers[kind := "Figure" if isinstance(block.exhibit, Chart) else "Table"] += 1
                blocks.append(replace(block, label=f"{kind} {numbers[kind]}"))
                warnings += [f"{block.exhibit.title!r}: {block.caution}"] * bool(block.caution)
            else:
                blocks.append(block)
        if blocks:
            written = True
            yield Section(SECTIONS[name], blocks)
    if not written:
        raise RunoffError("The chosen sections have nothing in them. Choose others, or add a chart or table.")
