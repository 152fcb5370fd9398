"""How a job is getting on."""

import time
from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel

from engine.workspace.checkpoints import RESUMING


class Status(BaseModel, frozen=True):
    state: Literal["waiting", "running", "finished", "failed", "cancelled", "interrupted"] = "running"
    place: int = 0
    """In its line, from 1, while it waits."""
    stage: str = "Starting"
    done: float = 0.0
    expected_end: float | None = None
    """By `time.time`, once the pace is known."""
    resumed: bool = False
    """Whether it took up an earlier fit's work."""
    error: str = ""
    disk_full: bool = False
    notes: list[str] = []
    """What a finished job had to leave out."""
    data: str | None = None
    run: str | None = None

    @property
    def under_way(self) -> bool:
        return self.state in ("waiting", "running")

    @property
    def cut_short(self) -> bool:
        """Through no fault of its request, so that it is worth running again as it is."""
        return self.state == "interrupted" or self.disk_full


class Reporter:
    """A `Progress` that passes on a status a few times a second, with the end foreseen from the pace."""

    def __init__(self, report: Callable[[Status], None], clock: Callable[[], float] = time.time) -> None:
        self._report, self._clock = report, clock
        self._last, self._reported_at = Status(), 0.0
        self._since = (clock(), 0.0)

    def __call__(self, stage: str, done: float) -> None:
        now, new_stage = self._clock(), stage != self._last.stage
        expected_end = self._last.expected_end if done >= self._last.done else None
        if new_stage or done <= self._since[1]:  # stages differ in pace, so each is timed afresh
            self._since = (now, done)
        elif now - self._since[0] >= 0.5 and stage != RESUMING:
            expected_end = now + (1 - done) * (now - self._since[0]) / (done - self._since[1])
        resumed = self._last.resumed or stage == RESUMING
        self._last = Status(stage=stage, done=done, expected_end=expected_end, resumed=resumed)
        if new_stage or now - self._reported_at >= 0.25:
            self._report(self._last)
            self._reported_at = now


def ordinal(number: int) -> str:
    """As in "1st" and "12th"."""
    ending = "th" if 10 < number % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{ending}"
