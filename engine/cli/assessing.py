"""The subcommands that measure forecasts: validate, compare and score."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from engine.cli.console import Json, RunId, say, say_json, say_table, warn, working
from engine.cli.split_options import spec_of, with_split_options
from engine.errors import RunoffError

if TYPE_CHECKING:
    import pandas as pd

    from engine.validation.results import Validation

app = typer.Typer()

_VERDICTS = {True: "passed", False: "FAILED", None: "unclear"}


@app.command()
@with_split_options
def validate(
    run: RunId,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Measure a run's forecasts against what happened."""
    with working() as progress:
        from engine.reporting.digests import DIGESTS
        from engine.workspace.assessments import validation_of
        from engine.workspace.store import Workspace

        workspace = Workspace()
        result = validation_of(workspace, workspace.find_run(run), spec_of(options), progress)
    warn(result.warnings)
    if as_json:
        told = result.info.model_dump(
            mode="json", include={"measured_on", "in_sample", "horizons", "findings", "warnings"}
        )
        dynamic = {name: _records(each) for name, each in _dynamic_tables({run: result}).items()}
        say_json({"run": run, **told, "metrics": _by_forecast(result.metrics), **dynamic})
        return
    say(f"{run}, measured on {result.measured_on}.")
    for finding in result.findings:
        say(f"{finding.check} ({_VERDICTS[finding.passed]}). {finding.sentence}")
    for table in DIGESTS[result.info.subject].metrics(result):
        _say_frame(table)
    _say_dynamic({run: result})


@app.command()
@with_split_options
def compare(
    runs: Annotated[list[str], typer.Argument(help="Runs' ids. Differences are from the first.")],
    challengers: Annotated[
        bool,
        typer.Option("--challengers", help="Add the first run's challengers, fitting any that are lacking."),
    ] = False,
    forecasts: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="<path>", help="Someone else's forecasts for the same loans. Repeat it for several."
        ),
    ] = None,
    loo: Annotated[
        bool, typer.Option("--loo", help="Add leave-one-loan-out for the runs that have a posterior.")
    ] = False,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Compare runs, and anyone's forecasts, on the same loans."""
    with working() as progress:
        from engine.models.registry import model_class
        from engine.reporting.digests import DIGESTS
        from engine.validation import comparison
        from engine.validation.loo import can_leave_out, compare_loo
        from engine.validation.outside import score_beside
        from engine.workspace import assessments
        from engine.workspace.store import Workspace

        workspace, spec, warnings = Workspace(), spec_of(options), []
        stored = [workspace.find_run(run) for run in dict.fromkeys(runs)]
        if challengers:
            warnings += assessments.fit_challengers(workspace, stored[0], progress)
            stored += [
                each
                for each in assessments.challengers_of(workspace, stored[0]).values()
                if each.id not in runs
            ]
        validations, faults = assessments.validate_all(workspace, stored, spec, progress)
        first = validations[stored[0].title]
        validations |= {str(path): score_beside(path, first, str(path)) for path in forecasts or []}
        if len(validations) < 2:
            raise RunoffError(
                " ".join(
                    ["A comparison needs another run, --challengers or --forecasts.", *warnings, *faults]
                )
            )
        table, digest = comparison.compare(validations), DIGESTS[first.info.subject]
        extras = {"folds": comparison.across_folds(validations, *digest.across_folds)}
        if loo:
            sampled = {
                each.title: assessments.loo_of(workspace, each, progress)
                for each in stored
                if can_leave_out(model_class(each.info.spec.model))
            }
            if not sampled:
                raise RunoffError("Leave-one-loan-out needs a run with a posterior.")
            extras["loo"], doubts = compare_loo(sampled)
            warnings += doubts
    warnings += faults + comparison.gather_warnings(validations)
    warn(warnings)
    if as_json:
        tables = {"metrics": table} | extras | _dynamic_tables(validations)
        records = {name: _records(each) for name, each in tables.items()}
        say_json(
            {
                "measured_on": first.measured_on,
                "in_sample": first.info.in_sample,
                **records,
                "warnings": warnings,
            }
        )
        return
    say(f"Measured on {first.measured_on}. A star marks the best.")
    for text, best, verdict in digest.leagues(table, first.info.unit):
        _say_frame(text + best.map(lambda is_best: "*" if is_best else " "))
        say(verdict)
    _say_dynamic(validations)
    for extra in extras.values():
        if len(extra):
            _say_frame(
                extra.set_index("run").map(
                    lambda value: f"{value:.3f}" if isinstance(value, float) else str(value)
                )
            )


@app.command()
def score(
    file: Annotated[Path, typer.Argument(help="loan_id, duration, event, and forecasts such as default_24.")],
    as_json: Json = False,
) -> None:
    """Measure anyone's forecasts, from a file."""
    with working() as progress:
        from engine.reporting.metric_tables import metrics_table
        from engine.validation import outside

        progress("Scoring the forecasts", 0.0)
        metrics = outside.score(file)
    warn(metrics.attrs["warnings"])
    if as_json:
        say_json(_by_forecast(metrics))
    else:
        for cause in metrics["cause"].unique():
            _say_frame(metrics_table(metrics, cause, "period"))


def _dynamic_tables(validations: "dict[str, Validation]") -> "dict[str, pd.DataFrame]":
    """Of those runs that forecast from a loan's behaviour, if any do."""
    from engine.validation.dynamic import by_fold, having_dynamics, pairwise_odds

    if not (tables := having_dynamics(validations)):
        return {}
    folds = by_fold(tables)
    named = folds.rename(columns={"auc": "c_auc", "pe": "c_pe"})
    return {"dynamic": named} | ({"dynamic_odds": pairwise_odds(folds)} if len(tables) > 1 else {})


def _say_dynamic(validations: "dict[str, Validation]") -> None:
    from engine.reporting.dynamic_charts import fold_table

    tables = _dynamic_tables(validations)
    for cause in tables["dynamic"]["cause"].unique() if tables else []:
        table = fold_table(validations, cause)
        say(f"{table.title}. {table.note}")
        _say_frame(table.text)
    if "dynamic_odds" in tables and len(odds := tables["dynamic_odds"]):
        _say_frame(odds.set_index("run").round(2))


def _records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    return list(json.loads(table.to_json(orient="records", double_precision=15)))


def _by_forecast(metrics: "pd.DataFrame") -> dict[str, Any]:
    """As {"default_24": {"auc": ..., "auc_se": ...}}. A metric with no horizon stands under each of its
    cause's."""
    rows, found = _records(metrics), {}
    for cause, horizon in dict.fromkeys((row["cause"], row["horizon"]) for row in rows if row["horizon"]):
        figures: dict[str, Any] = {}
        for row in rows:
            if row["cause"] == cause and row["horizon"] in (horizon, 0):
                figures |= {row["metric"]: row["value"]} | {
                    f"{row['metric']}_{part}": row[part] for part in ("se", "lower", "upper")
                }
                figures.setdefault("events", row["events"])
                if row["not_estimable"]:
                    figures.setdefault("not_estimable", row["not_estimable"])
        found[f"{cause}_{horizon}"] = figures
    return found


def _say_frame(table: "pd.DataFrame") -> None:
    say_table([str(table.index.name), *table.columns], [tuple(map(str, row)) for row in table.itertuples()])
