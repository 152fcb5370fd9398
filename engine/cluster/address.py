"""Which scheduler, if any, may be used."""

import os
import re
from typing import Annotated

from pydantic import AfterValidator

from engine.errors import RunoffError

ONLY_SCHEDULER = "RUNOFF_ONLY_SCHEDULER"
"""The variable that names the one scheduler allowed. Set and empty, it allows none."""
_FORM = re.compile(r"(?:(tcp|tls)://)?([\w.-]+|\[[0-9a-f:]+\]):(\d{1,5})", re.ASCII)


def normal_address(text: str) -> str:
    found = _FORM.fullmatch(text.strip().lower())
    if not found or not 0 < int(found[3]) < 65536:
        raise RunoffError(f"{text!r} is not a scheduler's address, such as tls://dask.example.org:8786")
    return f"{found[1] or 'tcp'}://{found[2]}:{int(found[3])}"


Address = Annotated[str, AfterValidator(normal_address)]


def only_scheduler() -> str | None:
    """None if any is allowed, and empty if none is."""
    only = os.environ.get(ONLY_SCHEDULER)
    return only and normal_address(only)


def is_allowed(address: str) -> bool:
    return only_scheduler() in (None, address)


def check_allowed(address: str) -> None:
    if not is_allowed(address):
        allowed = f"only the scheduler at {only}" if (only := only_scheduler()) else "no scheduler"
        raise RunoffError(f"The spec names the scheduler at {address}, and this Runoff may use {allowed}.")
