"""A run's parameters, named and described for people."""

from engine.models.base import SHARED, BayesianModel, Model
from engine.models.doubts import may_be_spurious
from engine.models.run import Run, summarize
from engine.reporting.curve_charts import curve_drivers
from engine.words import amount

_DRIVERS_NAMED = 3


def part_label(model: Model, part: str) -> str:
    return "Shared" if part == SHARED else model.parts()[part]


def parameter_titles(run: Run) -> dict[str, str]:
    parameters = run.model.parameters() if isinstance(run.model, BayesianModel) else []
    return {each.name: f"{part_label(run.model, each.part)} · {each.label}" for each in parameters}


def least_settled(run: Run, most: int) -> list[str]:
    """Those most worth a look: parameters whose chains disagree, then those with least information."""
    checks = run.info.convergence.parameters
    return sorted(checks, key=lambda name: (checks[name].mixed, checks[name].least_ess))[:most]


def main_drivers(run: Run) -> dict[str, list[str]]:
    """For each part with effects, in words: the ratios that the data establish most firmly, then curves."""
    summary, drivers = summarize(run).dropna(subset="hazard_ratio"), {}
    what = run.model.ratios.lower().removesuffix(" ratios")
    curves = curve_drivers(run)
    for part in (part for part in run.model.parts() if part in curves or part in set(summary["part"])):
        rows = summary[summary["part"] == part]
        spurious = rows["label"].map(lambda label: may_be_spurious(label, run.model.warnings)).astype(bool)
        clear = rows[(rows["lower"] * rows["upper"] > 0) & ~spurious]
        firmest = clear.loc[(clear["mean"] / clear["sd"]).abs().nlargest(_DRIVERS_NAMED).index]
        drivers[part] = [f"{row.label}: {_change(row.hazard_ratio, what)}" for row in firmest.itertuples()]
        drivers[part] += curves.get(part, [])
    return drivers


def _change(ratio: float, what: str) -> str:
    if ratio >= 1.995:
        return f"{amount(float(f'{ratio:.3g}'))} times the {what}"
    if ratio <= 0.01:
        return f"{what} over 99% lower"
    return f"{what} {100 * abs(ratio - 1):.2g}% {'higher' if ratio > 1 else 'lower'}"


def first_of_each_part(model: BayesianModel, most: int) -> list[str]:
    parameters = model.parameters()
    by_part = [[each.name for each in parameters if each.part == part] for part in model.parts()]
    return [name for names in by_part for name in names[:most]]
