"""The user's columns of the panel: those of the loan files, the macro series, and those derived from both."""

from collections.abc import Sequence

from engine.data.importing.columns import Reader
from engine.data.importing.derived import derivations
from engine.data.importing.known import Known
from engine.data.importing.layouts import Layout
from engine.data.importing.macro import Series
from engine.data.importing.mapping import END_KEYS
from engine.data.importing.sources import PERIOD, Sources
from engine.data.panel import Column
from engine.errors import RunoffError

_STRUCTURE = ("age", "start", "stop", "duration", *END_KEYS, "as_of_date", "event", "flags", "weight", "fold")
"""The keys whose columns go into the panel's own tables, and not among the user's."""


class Covariates:
    def __init__(self, sources: Sources, series: Sequence[Series]) -> None:
        self._mapping = mapping = sources.mapping
        self._series = series
        structure = {PERIOD, *mapping.named(*_STRUCTURE)}
        needed = {*mapping.filters, *(each.loan_region for each in series)}
        self._own = {
            name: reader for name, reader in sources.readers.items() if name not in structure - needed
        }
        self._derived = derivations(mapping, self._own, {each.name: each for each in series})

        used = {name for each in self._derived for name in each.column.sources}
        self.made = {
            name: Column(name=name, label=name, kind="number", lagged=True, default=name not in used)
            for name in (each.name for each in series)
        } | {each.column.name: each.column for each in self._derived}
        """The columns that are not the loan files' own."""
        self.readers = sources.readers | {name: Reader(name, "number", "") for name in self.made}
        self.kept = {
            name: reader
            for name, reader in self.readers.items()
            if name not in structure and mapping.column(name).keep is not False
        }
        measured = (name for name, each in mapping.columns.items() if each.period_end or each.role == "smm")
        self.blanks_count = {*self.made, *measured}
        """The columns in which a blank means unknown, and never "as above"."""
        self._check_settings()

    def fill(self, known: Known) -> None:
        for name in self._own:
            known.add(name, self._mapping.column(name))
        for series in self._series:
            known.by_moment[series.name] = series.moments(known)
        for each in self._derived:
            (known.by_moment if each.column.moving else known.by_loan)[each.column.name] = each.make(known)

    def check_named(self, layout: Layout | None) -> None:
        """A layout's covariates are used if they are there; the analyst's must be."""
        for name in self._mapping.covariates or []:
            if name not in self.kept and not (layout and layout.declares(name)):
                raise RunoffError(
                    f"The mapping's covariate {name!r} is not among the panel's columns: it is not kept, "
                    "it says when or how loans end, or the columns that it is derived from have no 'role'."
                )

    def _check_settings(self) -> None:
        for name in self._mapping.filters:
            if name not in self.readers:
                raise RunoffError(
                    f"The mapping cannot filter on {name!r}: it is the id, or cannot be derived."
                )
        for name, settings in self._mapping.columns.items():
            if name in self._own and settings.initial not in (None, ""):
                names = [name, settings.initial] if isinstance(settings.initial, str) else [name]
                if any(each not in self._own or self._own[each].kind != "number" for each in names):
                    raise RunoffError(
                        f"For 'initial', the column {name!r} and its initial value must be numbers."
                    )
