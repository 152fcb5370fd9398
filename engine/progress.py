"""How long work tells its caller where it has got to."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with what is being done, in the analyst's words, and the share of the work done (0 to 1)."""


def silent(stage: str, done: float) -> None:
    """The `Progress` that tells nobody."""


def portion(progress: Progress, start: float, stop: float, lead: str = "") -> Progress:
    """For one step, whose 0 to 1 fills `start` to `stop` of the whole and whose stages follow `lead`."""
    return lambda stage, done: progress(lead + stage, start + (stop - start) * done)
