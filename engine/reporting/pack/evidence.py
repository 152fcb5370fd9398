"""All that a pack is written from. The workspace gathers it."""

from dataclasses import dataclass, field
from datetime import datetime

import pandas as pd

from engine.data.panel import Panel
from engine.forecast.backtest import Backtest
from engine.forecast.projection import Projection
from engine.forecast.scenario import Scenario
from engine.models.run import Run
from engine.reporting.pack.content import Shown
from engine.reporting.pack.outline import Outline
from engine.validation.validating import Validation, ValidationInfo


@dataclass
class Evidence:
    """Whatever is left at its default was not run."""

    run_id: str
    name: str
    """The model and the run, as comparisons call it."""
    run: Run
    panel: Panel
    imported: datetime
    outline: Outline
    validation: Validation | None = None
    tested: Panel | None = None
    """The panel that the validation's loans are from."""
    stored_validations: list[ValidationInfo] = field(default_factory=list)
    """Every one that was ever made of the run."""
    rivals: dict[str, Validation] = field(default_factory=dict)
    """Other runs, measured on the same loans."""
    rival_runs: dict[str, Run] = field(default_factory=dict)
    loo: dict[str, pd.DataFrame] = field(default_factory=dict)
    projections: list[Projection] = field(default_factory=list)
    """The base first."""
    own_scenarios: list[Scenario] = field(default_factory=list)
    """Those of them that are not ready-made."""
    curtailment: dict[str, Run] = field(default_factory=dict)
    """The run whose curtailments are in them, if it is another."""
    backtests: list[Backtest] = field(default_factory=list)
    added: list[Shown] = field(default_factory=list)
    obstacles: dict[str, str] = field(default_factory=dict)
    """Why the "validation" or the "outlook" could not be made."""
    unranked: list[str] = field(default_factory=list)
    """Why each other run is not among the rivals."""

    @property
    def compared(self) -> dict[str, Validation]:
        """The run and then its rivals, or nothing if it has none."""
        return {self.name: self.validation} | self.rivals if self.validation and self.rivals else {}
