"""A random survival forest for each cause's hazard, combined period by period into cumulative incidence."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from engine.arrays import Floats, Integers, Mask
from engine.data.panel import OUTCOME_NOUNS, Panel
from engine.inference.settings import Sampler
from engine.models.base import Fitted, Tables
from engine.models.challengers import trees
from engine.models.challengers.from_start import FromStart
from engine.models.challengers.incidence import accumulate
from engine.models.challengers.maturity import learn_maturity, maturity_hazard
from engine.progress import Progress
from engine.threads import in_parallel

MOST_LOANS = 50_000
TREES = 150
_BAG_SHARE = 0.3  # small bags make the trees less alike, and the forest smoother
_FEATURE_SHARE = 1 / 3


class SurvivalForest(FromStart, frozen=True):
    title: ClassVar[str] = "Survival forest"
    summary: ClassVar[str] = "Log-rank trees for each cause, which find curves and interactions unprompted."
    keys: ClassVar[frozenset[str]] = frozenset({"covariates", "events", "sampler.seed"})

    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted:
        progress("Arranging the loans", 0.0)
        cohort, warnings = self.cohort(panel, training, MOST_LOANS, sampler.seed)
        period, outcome = cohort.periods(), cohort.outcome
        edges = trees.bin_edges(cohort.x)
        codes, tables = trees.binned(cohort.x, edges), {"maturity": learn_maturity(cohort)}
        for done, cause in enumerate(self.causes):
            flat, event = [], outcome == cause
            for tree, _ in grow(codes, period, event, cohort.weight, [sampler.seed, done]):
                # Every loan fills the leaves: the bag alone chose them, and so overstates their risks.
                flat.append(trees.flatten(tree, codes, period, event, cohort.weight, edges))
                share = (done + len(flat) / TREES) / len(self.causes)
                progress(f"Growing trees for {OUTCOME_NOUNS[cause]}", share)
            tables[f"{cause}_nodes"], tables[f"{cause}_steps"] = trees.join(flat)
        return Fitted(tables, warnings=warnings)

    def from_start(self, tables: Tables, x: Floats, left: Floats, periods: int) -> dict[str, Floats]:
        hazards: dict[str, Floats] = {
            cause: trees.forest_hazard(tables[f"{cause}_nodes"], tables[f"{cause}_steps"], x, periods)
            for cause in self.causes
        }
        hazards["matured"] = maturity_hazard(tables["maturity"], left, periods)
        return accumulate(hazards)


def grow(
    codes: Floats, period: Integers, event: Mask, weight: Floats, seed: list[int]
) -> Iterator[tuple[Any, Integers]]:
    """Each tree, with the loans that it was grown on.

    The bags are drawn here, from loans with and without the event apart, so that every tree has some of a
    rare cause. scikit-survival's forest would draw by weight, which undoes a sample that kept rare outcomes.
    """
    from sksurv.tree import SurvivalTree
    from sksurv.util import Surv

    fates, groups = Surv.from_arrays(event, period), (np.flatnonzero(event), np.flatnonzero(~event))
    width = codes.shape[1]
    settings = {
        "min_samples_leaf": _leaf_size(len(event), int(event.sum())),
        "max_features": math.ceil(max(math.sqrt(width), _FEATURE_SHARE * width)),
    }

    def one(number: int) -> tuple[Any, Integers]:
        random = np.random.default_rng([*seed, number])
        bag = np.concatenate(
            [random.permutation(each)[: math.ceil(_BAG_SHARE * len(each))] for each in groups]
        )
        tree = SurvivalTree(random_state=int(random.integers(2**31)), **settings)
        return tree.fit(codes[bag], fates[bag], sample_weight=weight[bag]), bag

    return in_parallel(one, range(TREES))


def _leaf_size(loans: int, events: int) -> int:
    """Larger for a larger book and a rarer cause, since a leaf's hazard is only as good as its events."""
    return max(int(0.15 * loans / math.sqrt(max(events, 25))), 5)
