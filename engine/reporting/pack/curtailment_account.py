"""The account of a model of how much loans pay early."""

from engine.reporting import curtailment_checks, curtailment_effects
from engine.reporting.chart import Chart
from engine.reporting.exhibit import Table
from engine.reporting.metric_tables import number_form
from engine.reporting.pack.account import Account, Contest, driver_points
from engine.reporting.pack.content import Block, Point, Shown, Tile
from engine.validation.scoring import METRICS
from engine.words import percent

_TASKS = {
    "log_score": ("Log score", "forecasting the whole distribution of SMM"),
    "outcome_brier": ("Brier score", "telling whether a loan pays nothing, a part or all"),
    "rmse": ("RMSE", "forecasting mean SMM"),
}


class CurtailmentAccount(Account):
    checks = ("Level", "Accuracy", "Prepayment curve", "Calibration", "Sizes")
    ranked_by = "largest"

    def subject(self) -> str:
        return "Curtailments and payoffs"

    def form(self) -> str:
        return (
            f"In each {self.unit} an open loan pays nothing early, a part of its balance, or all of it. "
            "Expected SMM is the chance of a payoff, plus that of a partial curtailment times its size."
        )

    def observed(self) -> list[Block]:
        census = self.run.tables["census"]
        text = curtailment_effects.census_table(census, self.unit)
        return [
            Shown(
                Table.of_text(f"{self.unit.capitalize()}s by their SMM", text, note=census["source"].iloc[0])
            ),
            Shown(curtailment_effects.observed_chart(self.evidence.panel, self.run.spec.smm_tolerance)),
        ]

    def drivers(self) -> list[Point]:
        points = driver_points(curtailment_effects.main_drivers(self.run))
        return points[-1:] + points[:-1]  # expected SMM, which sums up the rest, comes first

    def effects(self, *, full: bool) -> list[Chart]:
        return curtailment_effects.effect_charts_for(self.run)[: None if full else 1]

    def scores(self) -> list[Tile]:
        rows = self.validation.metrics.query("metric in ('observed_smm', 'predicted_smm', 'mae')")
        return [
            Tile(METRICS[row.metric].label, format(row.value, number_form(row.metric)))
            for row in rows.itertuples()
        ]

    def skill(self) -> str:
        means = self.validation.metrics.set_index("metric")["value"]
        return (
            f"It forecast that {percent(means['predicted_smm'])} of a loan's balance would be paid early "
            f"each {self.unit} (SMM), and on average {percent(means['observed_smm'])} was."
        )

    def outcomes(self, *, full: bool) -> list[Block]:
        text = curtailment_checks.metrics_table(self.validation)
        table = Table.of_text("Forecasts of SMM", text, note=curtailment_checks.METRICS_NOTE)
        curve, *others = curtailment_checks.validation_charts_for(self.validation)
        return [Shown(curve), Shown(table), *map(Shown, others * full)]

    def contests(self) -> list[Contest]:
        rivals = self.league[self.league["run"] != self.evidence.name]
        return [
            Contest.of(lead, task, rows)
            for metric, (lead, task) in _TASKS.items()
            if len(rows := rivals[rivals["metric"] == metric])
        ]

    def comparison(self, *, full: bool) -> list[Block]:
        text, best = curtailment_checks.league_table(self.league)
        table = Table.of_text("Scores, by model", text, best, note="A star marks the best in each column.")
        return [
            Shown(table),
            *([Shown(curtailment_checks.curve_overlay(self.evidence.compared))] if full else []),
        ]

    def assumptions(self) -> list[str]:
        return curtailment_effects.assumptions(self.run)
