"""A run's parameters, named and described for people."""

from engine.models.base import BayesianModel
from engine.models.run import Run, summarize

_DRIVERS_NAMED = 3


def parameter_titles(run: Run) -> dict[str, str]:
    parts, parameters = (
        run.model.parts(),
        run.model.parameters() if isinstance(run.model, BayesianModel) else [],
    )
    return {parameter.name: f"{parts[parameter.part]} · {parameter.label}" for parameter in parameters}


def least_settled(run: Run, most: int) -> list[str]:
    """Those most worth a look: parameters whose chains disagree, then those with least information."""
    checks = run.info.convergence.parameters
    return sorted(checks, key=lambda name: (checks[name].mixed, checks[name].least_ess))[:most]


def main_drivers(run: Run) -> dict[str, list[str]]:
    """For each part of the model, the effects that the data establish most firmly, in words."""
    summary, drivers = summarize(run).dropna(subset="hazard_ratio"), {}
    for part in run.model.parts():
        clear = summary[(summary["part"] == part) & (summary["lower"] * summary["upper"] > 0)]
        firmest = clear.loc[(clear["mean"] / clear["sd"]).abs().nlargest(_DRIVERS_NAMED).index]
        drivers[part] = [f"{row.label}: {_change(row.hazard_ratio)}" for row in firmest.itertuples()]
    return drivers


def _change(ratio: float) -> str:
    if ratio >= 2:
        return f"{ratio:.3g} times the hazard"
    return (
        f"hazard {100 * abs(ratio - 1):.2g}% {'higher' if ratio > 1 else 'lower'}"
        if ratio > 0.01
        else "almost no hazard"
    )


def first_of_each_part(model: BayesianModel, most: int) -> list[str]:
    parameters = model.parameters()
    by_part = [[each.name for each in parameters if each.part == part] for part in model.parts()]
    return [name for names in by_part for name in names[:most]]
