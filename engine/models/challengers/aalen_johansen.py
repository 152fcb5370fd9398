"""The null model: every loan of an age has the book's own chances from that age."""

from typing import ClassVar, Self

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.data.covariates import Covariate
from engine.data.panel import Panel
from engine.inference.settings import Sampler
from engine.models.base import Fitted, Tables
from engine.models.challengers.incidence import accumulate, ratio, tally
from engine.models.ending import DirectModel, choose_causes
from engine.models.spec import Spec
from engine.progress import Progress


class AalenJohansen(DirectModel, frozen=True):
    title: ClassVar[str] = "Aalen-Johansen"
    summary: ClassVar[str] = "The null model: the book's own experience at each age, with no covariates."
    keys: ClassVar[frozenset[str]] = frozenset({"events"})

    @classmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        causes, warnings = choose_causes(panel, spec, training)
        return cls(causes=causes, oldest_age=float(panel.loans["exit"][training].max()), warnings=warnings)

    def covariates(self) -> list[Covariate]:
        return []

    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted:
        """A row a period: the chance of each ending in it, for a loan that is open as it begins."""
        progress("Counting the loans at each age", 0.0)
        endings = [*self.causes, "matured"]
        rows = panel.rows[training[panel.rows["loan"].to_numpy()]]
        ended = panel.loans[training & panel.loans["outcome"].isin(endings)]
        ended = ended[ended["exit"] > ended["entry"]]
        ages, at = np.unique(ended["exit"].to_numpy(), return_inverse=True)
        weight = panel.loans["weight"].to_numpy()[rows["loan"]]
        entering, leaving = (
            tally(np.searchsorted(ages, rows[end], side="right"), weight, len(ages) + 1)
            for end in ("start", "stop")
        )
        events = {
            ending: tally(at, ended["weight"] * (ended["outcome"] == ending), len(ages)) for ending in endings
        }
        total = np.sum(list(events.values()), axis=0)
        at_risk = np.maximum(np.cumsum(entering - leaving)[:-1], total)

        # With exact times a period holds several ages, and its chances are their product-limit.
        period, size = np.ceil(ages).astype(int) - 1, int(np.ceil(self.oldest_age))
        staying = pd.Series(1 - ratio(total, at_risk)).groupby(period).cumprod()
        before = staying.groupby(period).shift(fill_value=1.0).to_numpy()
        hazards = {ending: tally(period, before * ratio(events[ending], at_risk), size) for ending in endings}
        progress("Counting the loans at each age", 1.0)
        return Fitted({"hazards": pd.DataFrame({"age": np.arange(1, size + 1), **hazards})})

    def incidence(
        self, tables: Tables, loans: pd.DataFrame, age: Floats, term: Floats, periods: int
    ) -> dict[str, Floats]:
        table = tables["hazards"]
        distinct, index = np.unique(age, return_inverse=True)
        # A period that begins at a fractional age takes its share of the two that it overlaps.
        begins, known = distinct[:, None] + np.arange(periods), np.arange(len(table) + 1)
        hazards = {
            ending: np.interp(begins, known, np.append(table[ending], 0.0))
            for ending in (*self.causes, "matured")
        }
        return {ending: chances[index] for ending, chances in accumulate(hazards).items()}
