"""The account of a model of how and when loans end."""

from collections.abc import Mapping
from functools import cached_property

import pandas as pd

from engine.data.panel import OUTCOME_NOUNS
from engine.forecast.periods import ending_model
from engine.models.base import BayesianModel
from engine.models.behaviour import BehaviourModel
from engine.models.ending import HazardModel
from engine.reporting import (
    behaviour_charts,
    comparison_charts,
    data_charts,
    dynamic_charts,
    metric_tables,
    validation_charts,
)
from engine.reporting.chart import Chart
from engine.reporting.curve_charts import curve_charts, has_curves
from engine.reporting.effect_charts import baseline_chart, forest_chart
from engine.reporting.exhibit import Table
from engine.reporting.pack.account import Account, Contest, driver_points
from engine.reporting.pack.content import Block, Point, Shown, Tile
from engine.reporting.style import OUTCOME_LABELS
from engine.reporting.tables import main_drivers
from engine.validation.dynamic import by_fold, having_dynamics
from engine.validation.findings import failing
from engine.validation.results import Validation
from engine.validation.scoring import FEW_EVENTS, METRICS
from engine.words import count, listing

_HEADLINE_METRICS = [METRICS[name].label for name in ("observed", "predicted", "auc", "ipa")]
_LEAGUES = {"auc": "Harrell", "brier": "Integrated"}  # with the other column that is read the same way
_VERBS = {"prepay": "prepaid", "default": "defaulted"}
_READING = (
    "Brackets hold 95% confidence intervals. An AUC of 0.5 is chance and 1 a perfect ranking. "
    "The gain is the fall in the Brier score against one forecast for all loans."
)
_COVERAGE = (
    "A right model covers about 95% of times, with residuals of mean 0 and spread 1. "
    "In the paper's form even the true model falls short."
)
_OF_BEHAVIOUR = [
    "The log odds of ending in a period are linear in the covariates and in the borrower's behaviour, on a "
    "smooth baseline that is flat past the ages seen.",
    "A loan's own record informs its forecast only as far as it was known at the forecast's start.",
]
_OF_TRAJECTORIES = [
    "Each outcome is a straight line for each loan, plus normal noise, and goes on so in a forecast.",
    "Given that line, a loan's record and its end are independent. Values are missing at random.",
]


class EndingAccount(Account):
    checks = (
        *("Ranking", "Accuracy", "Calibration", "Stability"),
        *("Posterior checks", "Proportional hazards", "Baseline shape"),
    )
    ranked_by = "clearest"

    @cached_property
    def horizon(self) -> int | None:
        """The first at which every cause has events enough to judge by, or else the one that has most."""
        rows = self.validation.metrics.query("metric == 'observed'").dropna(subset="value")
        events = rows.groupby("horizon")["events"].min().clip(upper=FEW_EVENTS)
        return int(events.idxmax()) if len(events) else None

    @cached_property
    def calibrated_at(self) -> int:
        """Where calibration fails most clearly, so that no chart shows it better than the verdict."""
        failed = failing(self.validation.tables["calibration_tests"].dropna(subset="p_value"))
        return int(failed["horizon"].iloc[0]) if len(failed) else self.horizon or 0

    def subject(self) -> str:
        return listing(OUTCOME_NOUNS[cause] for cause in ending_model(self.run).causes).capitalize()

    def form(self) -> str:
        if isinstance(self.run.model, HazardModel):
            how = "Each cause's hazard at age t is baseline(t) × exp(θ · x(t)), for the covariates x(t)."
        elif isinstance(self.run.model, BehaviourModel):
            how = "Each cause's log odds at age t are a baseline, plus terms in covariates and in behaviour."
        else:
            return "It gives each outcome's cumulative incidence from a loan's age, term and covariates."
        return f"{how} A forecast shares those that leave in each {self.unit} among the causes."

    def observed(self) -> list[Block]:
        return [Shown(data_charts.incidence_chart(self.evidence.panel))]

    def drivers(self) -> list[Point]:
        parts = self.run.model.parts()
        return driver_points({parts[part]: lines for part, lines in main_drivers(self.run).items()})

    def effects(self, *, full: bool) -> list[Chart]:
        charts, model = [forest_chart(self.run)] if self.drivers() else [], self.run.model
        charts += curve_charts(self.run)
        if full and isinstance(model, HazardModel) and "observed_hazard" in self.run.tables:
            charts.append(baseline_chart(self.run, model))
        if isinstance(model, BehaviourModel):
            charts += behaviour_charts.report_charts(self.run, self.evidence.panel)[: None if full else 1]
        return charts

    def scores(self) -> list[Tile]:
        return [
            Tile(
                f"AUC for {OUTCOME_NOUNS[row.cause]}, {count(row.horizon, self.unit)}",
                f"{row.value:.2f}",
                f"{row.lower:.2f} to {row.upper:.2f}{', in-sample' * self.validation.info.in_sample}",
            )
            for row in self._sound_aucs().itertuples()
        ]

    def skill(self) -> str:
        if (aucs := self._sound_aucs()).empty:
            return ""
        first, *others = aucs.itertuples()
        more = "".join(f", and one that {_VERBS[row.cause]} {row.value:.0%} of the time" for row in others)
        return (
            f"It ranked a loan that {_VERBS[first.cause]} within {count(first.horizon, self.unit)} above one "
            f"that did not {first.value:.0%} of the time{more}; a coin would get 50%."
        )

    def _sound_aucs(self) -> pd.DataFrame:
        rows = self.validation.metrics.query("metric == 'auc'").dropna(subset="value")
        return rows[(rows["horizon"] == self.horizon) & (rows["events"] >= FEW_EVENTS)]

    def outcomes(self, *, full: bool) -> list[Block]:
        validation, exhibits = self.validation, list[Chart | Table]()
        for cause in validation.info.causes:
            text = metric_tables.metrics_table(validation.metrics, cause, self.unit)
            text = text if full else text[text.index.isin(["Events", *_HEADLINE_METRICS])]
            exhibits.append(
                Table.of_text(f"Forecasts of {OUTCOME_NOUNS[cause]}, by horizon", text, note=_READING)
            )
        if self.horizon and len(validation.tables["calibration"]):
            exhibits.append(validation_charts.calibration_chart(validation, self.calibrated_at))
        exhibits += self._further_checks() if full else []
        if not self.evidence.rivals:  # else they are shown beside the rivals'
            exhibits += _dynamic({self.evidence.name: validation}, full=full)
        return [Shown(each) for each in exhibits]

    def _further_checks(self) -> list[Chart | Table]:
        validation, tested, exhibits = self.validation, self.evidence.tested, list[Chart | Table]()
        has = {name for name, table in validation.tables.items() if len(table)}
        groups, horizon = validation.tables["calibration"], self.calibrated_at
        for cause in groups.loc[groups["horizon"] == horizon, "cause"].unique():
            text, test = metric_tables.calibration_table(validation, cause, horizon)
            title = f"Calibration of {OUTCOME_NOUNS[cause]} within {count(horizon, self.unit)}, by group"
            exhibits.append(Table.of_text(title, text.rename_axis("Group"), note=test))
        if "by_period" in has and tested:
            axes = ("age", "calendar") if tested.info.calendar else ("age",)
            exhibits += [validation_charts.by_period_chart(validation, tested, axis) for axis in axes]
        if "brier" in has:
            exhibits.append(validation_charts.brier_chart(validation))
        if "stability" in has:
            exhibits.append(validation_charts.stability_chart(validation))
        if "predictive" in has:
            exhibits.append(validation_charts.replicated_chart(validation, paper=False))
            text, note = metric_tables.coverage_table(validation), _COVERAGE
            exhibits.append(Table.of_text("Coverage of event times", text, note=note))
        if "proportionality" in has:
            exhibits.append(validation_charts.proportionality_chart(validation))
        return exhibits

    def contests(self) -> list[Contest]:
        found = []
        for cause, rows in self.league.query("metric == 'auc'").groupby("cause", sort=False):
            horizon = self._contested(rows)
            rivals = rows[(rows["horizon"] == horizon) & (rows["run"] != self.evidence.name)]
            task = f"ranking loans for {OUTCOME_NOUNS[cause]} within {count(horizon, self.unit)}"
            found += [Contest.of(OUTCOME_LABELS[cause], task, rivals)] if len(rivals) else []
        return found

    def standing(self) -> list[str]:
        """A first row holds little behaviour, so a model of behaviour is also judged from later ones."""
        tables, name, later = having_dynamics(self.evidence.compared), self.evidence.name, []
        folds = by_fold(tables).dropna(subset="auc") if name in tables else pd.DataFrame(columns=["cause"])
        judged = self.validation.metrics.groupby("cause")["events"].max() >= FEW_EVENTS
        for cause, rows in folds.groupby("cause", sort=False):
            aucs = rows.groupby("run")["auc"].mean()
            if judged.get(cause) and name in aucs and len(rivals := aucs.drop(name)):
                later.append(
                    f"From later in a loan's record, its AUC for {OUTCOME_NOUNS[cause]} is {aucs[name]:.3f}, "
                    f"against {rivals.max():.3f} for {rivals.idxmax()}."
                )
        return super().standing() + later

    def _contested(self, rows: pd.DataFrame) -> int:
        """The longest horizon at which these rows of the league set any rival against the run."""
        judged = rows[rows["run"] != self.evidence.name].dropna(subset="difference_lower")
        return int((judged if len(judged) else rows)["horizon"].max())

    def comparison(self, *, full: bool) -> list[Block]:
        compared, exhibits = self.evidence.compared, list[Chart | Table]()
        for metric, akin in list(_LEAGUES.items())[: None if full else 1]:
            label, better = METRICS[metric].label, "Higher" if METRICS[metric].better > 0 else "Lower"
            for cause in self.league["cause"].unique():
                text, best = metric_tables.league_table(self.league, cause, metric, self.unit)
                shown = text.columns.str.startswith((label, akin) if full else label)
                title = f"{label} for {OUTCOME_NOUNS[cause]}, by model"
                note = f"{better} is better. A star marks the best in each column."
                exhibits.append(Table.of_text(title, text.loc[:, shown], best.loc[:, shown], note=note))
        if full and len(aucs := self.league.query("metric == 'auc'").dropna(subset="difference")):
            horizon = self._contested(aucs)
            exhibits.append(comparison_charts.difference_chart(compared, self.league, "auc", horizon))
        if full and self.horizon and len(self.validation.tables["calibration"]):
            exhibits.append(comparison_charts.calibration_overlay(compared, self.calibrated_at))
        runs = {self.evidence.name: self.run} | self.evidence.rival_runs
        if full and (chart := comparison_charts.coefficient_overlay(runs)):
            exhibits.append(chart)
        return [Shown(each) for each in exhibits + _dynamic(compared, full=full)]

    def assumptions(self) -> list[str]:
        model, info = self.run.model, self.evidence.panel.info
        lines = [
            "A loan is at risk only while it is observed. Entering the data late, or leaving it with no "
            "event, says nothing about its risk beyond what its covariates say.",
        ]
        if self.evidence.panel.loans["term"].notna().any():
            lines.append(
                f"A payoff in the last two {self.unit}s of a loan's term is maturity, not prepayment."
            )
        if isinstance(model, HazardModel) and model.covariates():
            shaped = has_curves(self.run)
            lines.append(
                "Each covariate multiplies the hazard by the same ratio at every age. "
                f"{'Unless the specification says otherwise, its' if shaped else 'Its'} effect is linear on "
                "the log scale, and no two covariates interact."
            )
        if isinstance(model, BehaviourModel):
            lines += _OF_BEHAVIOUR
            lines += _OF_TRAJECTORIES if set(model.parts()) - set(model.causes) else []
        if isinstance(model, BayesianModel) and "event_timing" in model.keys and not info.exact_times:
            when = "in the middle" if self.run.spec.event_timing == "mid" else "at the end"
            lines.append(f"An event happened {when} of the {self.unit} in which it is recorded.")
        return lines


def _dynamic(validations: Mapping[str, Validation], *, full: bool) -> list[Chart | Table]:
    """Forecasts from later in a loan's record. A summary has only their tables."""
    return [each for each in dynamic_charts.exhibits(validations) if full or isinstance(each, Table)]
