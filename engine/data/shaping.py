"""Add the curves and interactions that a spec asks for to designs of straight lines."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from engine.arrays import Floats, Integers, Mask
from engine.data.covariates import Covariate
from engine.data.design import Design, Part, RowEncoder, check_terms, collinear_with, moments
from engine.data.panel import Panel
from engine.data.shapes import Curve, Interaction, own_terms
from engine.data.splines import FEWEST_KNOTS, natural_spline, place_knots
from engine.errors import RunoffError, suggest
from engine.words import amount, count, listing

Knots = int | Sequence[float]
"""Their number, or their places in the column's own units."""

_MARGIN = 0.05
_MOST_EXAMINED = 200_000
_LEAST_BEND = 1e-7


def add_shapes(
    panel: Panel,
    designs: Mapping[Part, Design],
    training: Mask,
    splines: Mapping[str, Knots],
    interactions: Sequence[tuple[str, str]],
) -> tuple[dict[Part, Design], list[str]]:
    """Each applies in every part that has its columns, and must apply in one. Also the warnings."""
    if not splines and not interactions:
        return dict(designs), []
    _check_columns(panel, list(designs.values()), splines, interactions)
    loan = panel.rows["loan"].to_numpy()
    rows = np.flatnonzero(training[loan])
    firsts = rows[np.diff(loan[rows], prepend=-1) != 0]
    covariates = {each.column.name: each for design in designs.values() for each in design.covariates}
    curves, warnings = [], []
    for name, knots in splines.items():
        values = panel.at_rows(rows if covariates[name].column.moving else firsts, [name])[name]
        curves.append(_learn_curve(covariates[name], values.dropna().to_numpy(), knots))
        if isinstance(knots, int) and (placed := len(curves[-1].knots)) < knots:
            label = covariates[name].column.label
            warnings.append(f"The spline of {label!r} has {placed} knots, not {knots}: its values are tied.")
    shaped: dict[Part, Design] = {}
    for part, design in designs.items():
        if twin := next((other for other in shaped if designs[other] == design), None):
            shaped[part] = shaped[twin]
            continue
        bent = design.model_copy(update={"curves": [each for each in curves if each.column in design.names]})
        crossed = [_cross(bent, pair) for pair in interactions if set(pair) <= set(design.names)]
        moving = any(each.column.moving for each in design.covariates)
        shaped[part], doubts = _independent(
            panel, bent.model_copy(update={"interactions": crossed}), rows if moving else firsts
        )
        warnings += doubts
    return shaped, list(dict.fromkeys(warnings))


def _check_columns(
    panel: Panel, designs: list[Design], splines: Mapping[str, Knots], pairs: Sequence[tuple[str, str]]
) -> None:
    used = dict.fromkeys(name for design in designs for name in design.names)
    for key, names in (("splines", splines), ("interactions", [name for pair in pairs for name in pair])):
        if (stray := next((name for name in names if name not in used), None)) is not None:
            known = any(column.name == stray for column in panel.info.columns)
            raise RunoffError(
                f"`{key}` names {stray!r}, which is not among the model's covariates. "
                + ("Add it to them." if known else suggest(stray, used))
            )
    for one, other in pairs:
        if not any({one, other} <= set(design.names) for design in designs):
            raise RunoffError(f"{one!r} and {other!r} cannot interact: no cause has both as covariates.")


def _learn_curve(covariate: Covariate, values: Floats, wanted: Knots) -> Curve:
    name = covariate.column.name
    if covariate.kind != "number" or covariate.indicator:
        kind = "a category" if covariate.kind == "category" else "an indicator"
        raise RunoffError(f"Only a continuous covariate can have a spline, and {name!r} is {kind}.")
    if len(values) > _MOST_EXAMINED:
        values = values[np.random.default_rng(0).integers(len(values), size=_MOST_EXAMINED)]
    knots = place_knots(values, wanted, margin=_MARGIN) if isinstance(wanted, int) else np.array(wanted)
    if len(knots) < FEWEST_KNOTS:
        raise RunoffError(f"{name!r} has too few distinct values for a spline. Leave it out of `splines`.")
    # The outer knots may lie beyond the values, as in a refit.
    if knots[1] <= covariate.low or knots[-2] >= covariate.high:
        raise RunoffError(
            f"The inner knots of {name!r} ({listing(map(amount, knots[1:-1]))}) must lie within "
            f"its values, {amount(covariate.low)} to {amount(covariate.high)}."
        )
    # A constant, the straight line, and then ever more wavy splines, each made orthogonal to those before.
    plain = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(knots)), len(knots) - 1)
    plain[:, 1] = (knots - knots.mean()) / np.ptp(knots)
    root = np.linalg.qr(natural_spline(values, knots, plain) / np.sqrt(len(values)), mode="r")
    if len(root) < len(knots) or np.abs(np.diag(root)).min() < _LEAST_BEND:
        raise RunoffError(f"{name!r} has too few distinct values for {len(knots)} knots. Give it fewer.")
    bends = plain @ np.linalg.inv(root) * np.sign(np.diag(root))
    return Curve(column=name, knots=knots.tolist(), bends=bends[:, 2:].tolist())


def _cross(design: Design, pair: tuple[str, str]) -> Interaction:
    """Every term of one with every term of the other, but no bend with a bend."""
    (straight, others), (bends, other_bends) = (
        [[term.name for term in own_terms(design.covariate(name))] for name in pair],
        [
            [term.name for each in design.curves if each.column == name for term in each.terms(name)]
            for name in pair
        ],
    )
    return Interaction(
        columns=pair, products=[*product(straight + bends, others), *product(straight, other_bends)]
    )


def _independent(panel: Panel, design: Design, rows: Integers) -> tuple[Design, list[str]]:
    """With its means, and without the products that add nothing to the other terms."""
    check_terms(design)
    if not design.curves and not design.interactions:
        return design, []
    means, correlation = moments(RowEncoder(panel, design), rows)
    owners = dict(enumerate(each.column.name for each in design.covariates for _ in each.terms()))
    position, interactions, warnings = len(owners), [], []
    for curve in design.curves:
        own = list(range(position, position := position + len(curve.knots) - 2))
        if (partners := collinear_with(correlation, owners, own)) is not None:
            others = [repr(name) for name in partners if name != curve.column] or ["the other covariates"]
            raise RunoffError(
                f"The spline of {curve.column!r} is collinear with {listing(others)}, "
                "so it cannot be estimated. Leave one out."
            )
        owners |= dict.fromkeys(own, curve.column)
    for interaction in design.interactions:
        kept, name = [], " and ".join(map(repr, interaction.columns))
        for pair in interaction.products:
            if collinear_with(correlation, owners, [position]) is None:
                kept.append(pair)
                owners[position] = name
            position += 1
        if not kept:
            raise RunoffError(
                f"The interaction of {name} is constant or follows from the other terms, "
                "so it cannot be estimated. Leave it out."
            )
        if idle := len(interaction.products) - len(kept):
            labels = " and ".join(repr(design.covariate(each).column.label) for each in interaction.columns)
            warnings.append(
                f"The interaction of {labels} goes without {count(idle, 'term')} that the training loans "
                "cannot tell from the others, as when no loan has some pair of levels."
            )
        interactions.append(interaction.model_copy(update={"products": kept}))
    found = {"interactions": interactions, "means": means[list(owners)].tolist()}
    return design.model_copy(update=found), warnings
