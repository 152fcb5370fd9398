"""Data sets and runs, read once for all sessions. Nothing stored ever changes, so nothing goes stale."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import streamlit as st

from dashboard import access
from engine.data.panel import Panel
from engine.models.run import Run
from engine.workspace.store import StoredData, StoredRun, Workspace

Result = TypeVar("Result")
_ROOM = 3 if access.is_shared() else 1  # a team has more runs open at once


def panel(data: StoredData) -> Panel:
    return _panel(_identity(data))


def run(stored: StoredRun) -> Run:
    return _run((str(Workspace().folder), stored.id, stored.info.created.isoformat()))


def from_panel(data: StoredData, compute: Callable[..., Result], *arguments: Hashable) -> Result:
    """`compute(panel, *arguments)`, remembered."""
    result: Result = _from_panel(
        _identity(data), f"{compute.__module__}.{compute.__qualname__}", repr(arguments), compute, arguments
    )
    return result


def from_run(chosen: StoredRun, what: object, compute: Callable[[], Result]) -> Result:
    """`compute()`, remembered by the run and the `repr` of `what`, which must hold all else that matters."""
    result: Result = _from_run(
        str(Workspace().folder), chosen.id, chosen.info.created.isoformat(), repr(what), compute
    )
    return result


def forget() -> None:
    """So that loans which have been erased do not linger in memory."""
    st.cache_resource.clear()


def _identity(data: StoredData) -> tuple[str, str, str]:
    # The time tells apart two data sets that got one number because the first was deleted by hand.
    return str(Workspace().folder), data.id, data.created.isoformat()


@st.cache_resource(max_entries=3, show_spinner="Opening the data set")
def _panel(identity: tuple[str, str, str]) -> Panel:
    return Workspace(identity[0]).panel(identity[1])


@st.cache_resource(max_entries=8 * _ROOM, show_spinner="Opening the run")
def _run(identity: tuple[str, str, str]) -> Run:
    return Workspace(identity[0]).run(identity[1])


@st.cache_resource(max_entries=64 * _ROOM, show_spinner="Reading the loans")
def _from_panel(
    identity: tuple[str, str, str],
    name: str,
    key: str,
    _compute: Callable[..., Any],
    _arguments: tuple[Hashable, ...],
) -> Any:
    return _compute(_panel(identity), *_arguments)


@st.cache_resource(max_entries=24 * _ROOM, show_spinner=False)
def _from_run(folder: str, run_id: str, created: str, key: str, _compute: Callable[[], Any]) -> Any:
    return _compute()
