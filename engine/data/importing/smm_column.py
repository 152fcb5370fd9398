"""A column of SMM may hold fractions or percentages. It is stored as fractions, and nothing else gets in."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from engine.data.importing.columns import Converter, Reader
from engine.data.importing.plan import Remarks
from engine.data.importing.staging import View
from engine.errors import RunoffError

_SAYS_PERCENT = re.compile("%|pct|percent", re.IGNORECASE)
_FEWEST_ABOVE_ONE, _LEAST_SHARE_ABOVE_ONE = 3, 0.02


def as_fractions(view: View, reader: Reader, remarks: Remarks) -> Reader:
    if reader.kind != "number":
        raise RunoffError(f"The column {reader.name!r} has the role 'smm', and must hold numbers.")
    found = view.database.connection.execute(
        f"SELECT * FROM (SELECT ({reader.sql})::DOUBLE AS smm, place FROM {view.name}) WHERE smm <> 0"
    ).fetchnumpy()
    cells, places = np.asarray(found["smm"]), np.asarray(found["place"])
    values = Converter(reader)(pa.chunked_array([cells]))
    if reader.settings.scale is None and (
        _SAYS_PERCENT.search(reader.name) or _look_like_percentages(values)
    ):
        reader, values = (
            replace(reader, settings=reader.settings.model_copy(update={"scale": 0.01})),
            values * 0.01,
        )
        remarks.warnings.append(
            f"{reader.name!r} is read as a percentage, so that 100 is a full payoff. "
            "If it is a fraction, give it scale = 1 in the mapping."
        )
    if len(wrong := np.flatnonzero((values < 0) | (values > 1))):
        first, scale = wrong[places[wrong].argmin()], reader.settings.scale
        hint = ", or give the column scale = 0.01 in the mapping if it is a percentage"
        raise view.database.fault(
            int(places[first]),
            reader.name,
            f"{cells[first]:.12g} is not an SMM, which lies between 0 and {1 / (scale or 1):g}. "
            f"Correct it{hint * bool(scale is None and 1 < cells[first] <= 100)}.",
        )
    return reader


def _look_like_percentages(values: np.ndarray) -> bool:
    """A few stray values above 1 are errors. In percentages there are many, and next to none is exactly 1."""
    above = values[values > 1]
    enough = max(_FEWEST_ABOVE_ONE, _LEAST_SHARE_ABOVE_ONE * len(values), (values == 1).sum() + 1)
    return bool(len(above) >= enough and above.max() > 2)
