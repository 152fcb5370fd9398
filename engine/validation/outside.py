"""Anyone's forecasts, scored by the same code as a run's."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.panel import CAUSES
from engine.data.starts import starts
from engine.errors import RunoffError
from engine.validation.findings import findings
from engine.validation.follow_up import FollowUp
from engine.validation.results import Validation
from engine.validation.scoring import OVERALL, Forecasts, score_forecasts
from engine.validation.validating import judge
from engine.words import count

_FORECAST = re.compile(rf"({'|'.join(CAUSES)})_([1-9]\d*)", re.IGNORECASE)


def score(source: str | Path | pd.DataFrame) -> pd.DataFrame:
    """Metrics for a table with `loan_id`, `duration`, `event` and forecasts in columns such as `default_24`.

    Each forecast is the chance, from 0 to 1, of ending in that cause within so many periods of the loan's
    start. The result is laid out as `Validation.metrics`.
    """
    from engine.data.importing import read_panel

    panel = read_panel(source)
    tested = starts(panel, np.ones(panel.info.loans, dtype=bool))
    if not len(tested):
        raise RunoffError("No loan in the table has a duration above 0.")
    table = tested.values(
        panel, [column.name for column in panel.info.columns if _FORECAST.fullmatch(column.name)]
    )
    forecasts = _forecasts(table, panel.loans["loan_id"].iloc[tested.loan])
    metrics = score_forecasts(
        FollowUp(tested.time, tested.outcome, tested.weight), forecasts, keep_influence=False
    ).table
    metrics.attrs["warnings"] = [each.describe() for each in panel.info.exclusions] + _impossible(forecasts)
    return metrics


def score_beside(source: str | Path | pd.DataFrame, ours: Validation, title: str) -> Validation:
    """Score forecasts, found by `loan_id`, on the very loans and outcomes of a validation."""
    from engine.data.importing.loan_table import read_loan_table

    if ours.info.subject != "endings":
        raise RunoffError(f"Outside forecasts are of how loans end, and {ours.info.title} forecasts SMM.")
    table, loans = read_loan_table(source, _FORECAST.fullmatch), ours.tables["loans"]
    if len(absent := loans["loan_id"][~loans["loan_id"].isin(table.index)]):
        raise RunoffError(
            f"The forecasts lack {count(len(absent), 'loan')} of the {len(loans):,} that "
            "the runs are measured on, such as "
            f"{absent.iloc[0]!r}. Forecasts of different loans cannot be ranked together."
        )
    wanted: set[tuple[str, int]] = {
        (cause, horizon) for cause in ours.info.causes for horizon in ours.info.horizons
    }
    forecasts = {
        target: values
        for target, values in _forecasts(table.loc[loans["loan_id"]], loans["loan_id"]).items()
        if target in wanted
    }
    if not forecasts:
        raise RunoffError(
            "The forecasts are not for these horizons. "
            f"Expected are columns such as {'_'.join(map(str, min(wanted)))!r}."
        )
    causes, tables = (
        [cause for cause in ours.info.causes if any(cause == of for of, _ in forecasts)],
        judge(loans, forecasts),
    )
    # Harrell's C ranks by the mean over the horizons, so it compares only where all of them are given.
    partial = [
        cause for cause in causes if any((cause, horizon) not in forecasts for horizon in ours.info.horizons)
    ]
    metrics = tables["metrics"]
    tables["metrics"] = metrics[~(metrics["cause"].isin(partial) & (metrics["horizon"] == OVERALL))]
    changes = {
        "title": title,
        "causes": causes,
        "warnings": [
            "Runoff cannot tell whether these forecasts were made without sight of the outcomes.",
            *_impossible(forecasts),
        ],
        "findings": findings(tables, causes, ours.info.unit, []),
    }
    return Validation(
        ours.info.model_copy(update=changes),
        tables | {"loans": loans[["loan_id", "fold", "age", "time", "outcome", "weight"]]},
    )


def blank_forecasts(ours: Validation) -> pd.DataFrame:
    """The table for someone else to fill in: the test loans and their starting ages, and no outcomes."""
    columns = [f"{cause}_{horizon}" for cause in ours.info.causes for horizon in ours.info.horizons]
    return ours.tables["loans"][["loan_id", "age"]].reindex(columns=["loan_id", "age", *columns])


def _forecasts(table: pd.DataFrame, ids: pd.Series) -> dict[tuple[str, int], Floats]:
    forecasts = {}
    for name in table:
        if named := _FORECAST.fullmatch(name):
            values = pd.to_numeric(table[name].astype(object), errors="coerce").to_numpy(float)
            if len(bad := np.flatnonzero(~((values >= 0) & (values <= 1)))):
                found = table[name].iloc[bad[0]]
                raise RunoffError(
                    f"{name!r} is {'blank' if pd.isna(found) else found} for loan "
                    f"{ids.iloc[bad[0]]!r}, and must be a chance "
                    f"from 0 to 1, not a percentage ({count(len(bad), 'loan')} in all)."
                )
            forecasts[named[1].lower(), int(named[2])] = values
    if not forecasts:
        raise RunoffError(
            "The table has no forecast column. Name each by its cause and horizon, "
            "as in 'default_24' or 'prepay_12'."
        )
    return forecasts


def _impossible(forecasts: Forecasts, slack: float = 0.002) -> list[str]:
    """Signs that these are not cumulative incidences. `slack` allows for rounding."""
    falling, excess = 0, 0
    for (cause, horizon), values in forecasts.items():
        for (other_cause, other_horizon), others in forecasts.items():
            if cause == other_cause and horizon < other_horizon:
                falling = max(falling, int((values > others + slack).sum()))
            elif cause != other_cause:
                excess = max(excess, int((values + others > 1 + slack).sum()))
    faults = {
        "a chance falls as the horizon grows": falling,
        "the two causes' chances sum to more than one": excess,
    }
    return [
        f"For {count(loans, 'loan')} or more, {fault}, which a cumulative incidence cannot do."
        for fault, loans in faults.items()
        if loans
    ]
