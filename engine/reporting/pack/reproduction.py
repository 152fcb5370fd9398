"""The section with all that is needed to make the run, and the pack, again."""

import shlex
from importlib import metadata

import tomli_w

from engine.models.run import Run
from engine.reporting.pack.account import Account
from engine.reporting.pack.content import Block, Listing, Paragraph, Point, Points
from engine.reporting.pack.evidence import Evidence
from engine.reporting.pack.outline import Outline

_LEAD = (
    "Save the files below beside the loan files, and run the commands. The same seed gives the same "
    "draws on the same machine and library versions; elsewhere they agree within Monte Carlo error. "
    "Where the run is at hand, `runoff reproduce` refits it and reports any difference."
)


def reproduction(evidence: Evidence, account: Account) -> list[Block]:
    run, info, data = evidence.run, evidence.panel.info, evidence.run.info.data
    record = [
        Point("Run", f"{evidence.run_id}, fitted {run.info.created:%d %b %Y at %H:%M} UTC"),
        Point("Seeds", f"{run.spec.sampler.seed} for the fit, and {run.spec.holdout_seed} for the holdout"),
        Point("Data fingerprint", f"SHA-256 of the histories and the columns read:\n{data.fingerprint}"),
        Point("Fitted with", ", ".join(f"{name} {version}" for name, version in run.info.versions.items())),
        Point("Written with", f"runoff {metadata.version('runoff')}"),
    ]
    runs = [run, *evidence.curtailment.values(), *evidence.rival_runs.values()]
    specs = {f"spec{f'-{at}' * (at > 1)}.toml": each for at, each in enumerate(runs, start=1)}
    scenarios = {f"scenario-{at}.toml": each for at, each in enumerate(evidence.own_scenarios, start=1)}
    ids = [f"RUN{f'_{at}' * (at > 1)}" for at in range(1, len(runs) + 1)]
    mapping = ["--mapping", "mapping.toml"] * bool(info.mapping)
    commands = [
        ["import", data.name, *(info.files or ["FILE"]), *mapping],
        *(["fit", each.info.data.name, name] for name, each in specs.items()),
        ["report", *ids, "--outline", "outline.toml", "--out", "pack.pdf"],
    ]
    lead = [
        _LEAD,
        f"{ids[0]} is the id that the {'first ' * bool(ids[1:])}fit prints{', and so on' * bool(ids[1:])}.",
    ]
    if not info.files:
        lead.append("The loans were not read from a file, so FILE stands for the same table, saved as one.")
    others = {each.info.data.name for each in runs} | {evidence.outline.validation.data or data.name}
    lead += [f"The data set “{name}” must be imported too." for name in sorted(others - {data.name})]
    return [
        Paragraph(" ".join(lead)),
        Points(record),
        Listing("Commands", "\n".join(shlex.join(["runoff", *each]) for each in commands), is_file=False),
        *(Listing(name, _spec_of(each)) for name, each in specs.items()),
        Listing("outline.toml", _outline_of(evidence, {each.name: name for name, each in scenarios.items()})),
        *(Listing(name, each.to_toml()) for name, each in scenarios.items()),
        *[Listing("mapping.toml", info.mapping)] * bool(info.mapping),
    ]


def _spec_of(run: Run) -> str:
    """Without the defaults of keys that belong to other models, or a scheduler, which is this site's own."""
    read = {"model", "holdout", "holdout_seed", *(key.partition(".")[0] for key in run.model.keys)}
    wanted = read | set(run.spec.model_dump(exclude_defaults=True, exclude={"scheduler"}))
    return tomli_w.dumps(run.spec.model_dump(mode="json", include=wanted, exclude_none=True))


def _outline_of(evidence: Evidence, files: dict[str, str]) -> str:
    """It names every scenario, since another workspace has other saved ones."""
    keys = evidence.outline.model_dump(include={"document", "sections", "validation", "projection"})
    if evidence.projections:
        keys["scenarios"] = [files.get(each.name, each.name) for each in evidence.projections[1:]]
    stated = Outline.from_dict(keys).model_dump(mode="json", exclude_defaults=True)
    return tomli_w.dumps({"document": keys["document"]} | stated)
