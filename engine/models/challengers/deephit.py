"""DeepHit: a neural network for the joint distribution of how and when a loan ends."""

from typing import ClassVar

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, Mask
from engine.data.observed import ENDINGS
from engine.data.panel import Panel
from engine.inference.devices import choose_device
from engine.inference.settings import Sampler
from engine.models.base import Fitted, Footprint, Tables
from engine.models.challengers import network
from engine.models.challengers.from_start import FromStart
from engine.models.challengers.incidence import accumulate, from_here_on, ratio, tally
from engine.progress import Progress, portion

MOST_LOANS = 100_000
_WATCHED_SHARE = 0.2
_MOST_WATCHED = 5000
_MOST_DEVIATIONS = 6.0  # a wild value would otherwise decide a loan's forecast, or a whole batch's gradient
_LEAST_CHANCE = 1e-9


class DeepHit(FromStart, frozen=True):
    footprint: ClassVar[Footprint] = FromStart.footprint._replace(fixed=200_000_000)
    title: ClassVar[str] = "DeepHit"
    summary: ClassVar[str] = "A neural network for how and when loans end, with no proportional hazards."
    keys: ClassVar[frozenset[str]] = frozenset({"covariates", "events", "sampler.seed", "sampler.device"})

    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted:
        progress("Arranging the loans", 0.0)
        device = choose_device(sampler.device)
        from engine.models.challengers.training import Loans, train

        cohort, warnings = self.cohort(panel, training, MOST_LOANS, sampler.seed)
        period, outcome = cohort.periods(), cohort.outcome
        endings = [*self.causes, *["matured"] * bool((outcome == "matured").any())]
        ending = np.select([outcome == each for each in endings], list(range(len(endings))), -1)
        # A term that hardly varies at the start, such as a rare level, is not blown up to unit variance.
        spreads = [term.spread for term in self.design.terms()] + [
            each.sd / each.scale for each in self.clocks
        ]
        scaling = pd.DataFrame({"centre": cohort.x.mean(axis=0), "scale": spreads})
        random = np.random.default_rng(sampler.seed)
        offset = _null_logits(period, ending, cohort.weight, len(endings))
        weights, steps = train(
            network.initial_weights(len(scaling), len(endings), random),
            offset,
            Loans(_scaled(cohort.x, scaling), period, ending, cohort.weight),
            _watched(ending, random),
            random,
            device,
            portion(progress, 0.05, 1.0),
        )
        progress("Storing the network", 1.0)
        if not steps:
            warnings.append(
                "Training did not improve the fit to the loans set aside for early stopping, "
                "so every loan is given the same forecast."
            )
        tables = {"network": network.to_table(weights | {"offset": offset}), "scaling": scaling}
        return Fitted(tables, warnings=warnings)

    def from_start(self, tables: Tables, x: Floats, left: Floats, periods: int) -> dict[str, Floats]:
        weights = network.from_table(tables["network"])
        logs = network.log_chances(weights, _scaled(x, tables["scaling"]))
        cells = np.exp(logs[:, :-1]).reshape(len(logs), *weights["offset"].shape)
        chances = np.cumsum(cells[:, :, :periods], axis=2).take(np.arange(periods), axis=2, mode="clip")
        found = dict(zip([*self.causes, "matured"], chances.swapaxes(0, 1), strict=False))
        return {ending: found.get(ending, np.zeros((len(logs), periods))) for ending in ENDINGS}


def _scaled(x: Floats, scaling: pd.DataFrame) -> Floats:
    deviations = (x - scaling["centre"].to_numpy()) / scaling["scale"].to_numpy()
    return np.clip(deviations, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)


def _null_logits(period: Integers, ending: Integers, weight: Floats, endings: int) -> Floats:
    """(ending, period): the Aalen-Johansen chance of each cell, against that of outlasting the follow-up."""
    size = int(period.max()) + 1
    at_risk = from_here_on(tally(period, weight, size))
    hazards = {
        name: ratio(tally(period, weight * (ending == number), size), at_risk)[None, 1:]
        for number, name in enumerate(ENDINGS[:endings])
    }
    incidence = np.vstack(list(accumulate(hazards).values())[:endings])
    outlasting = max(1 - incidence[:, -1].sum(), 0.5 / len(period))
    return np.log(np.maximum(np.diff(incidence, prepend=0.0), _LEAST_CHANCE) / outlasting)


def _watched(ending: Integers, random: np.random.Generator) -> Integers:
    """The loans that decide when to stop: the same share of each ending."""
    order = np.lexsort((random.random(len(ending)), ending))
    every = max(round(1 / _WATCHED_SHARE), -(-len(ending) // _MOST_WATCHED))
    return order[every // 2 :: every]
