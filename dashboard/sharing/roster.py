"""Who may enter now, judged from the claims that the identity provider made at their sign-in."""

import logging
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from engine.cli.team_file import TeamFile, normal_email
from engine.errors import RunoffError

Claims = Mapping[str, Any]
Refusal = Literal["anonymous", "expired", "no_email", "unverified", "unlisted", "no_list"]


class Roster:
    """The list is read at every check, so an edit holds at once. The other settings hold until a restart."""

    def __init__(self, team: TeamFile, path: Path, clock: Callable[[], float] = time.time) -> None:
        self.team, self._path, self._clock = team, path, clock
        self._read: tuple[bytes | str, frozenset[str] | None] | None = None
        self._signed_out: dict[str, float] = {}

    def refusal(self, claims: Claims) -> Refusal | None:
        if claims.get("is_logged_in") is not True or _sign_in_id(claims) in self._signed_out:
            return "anonymous"
        if self._clock() >= self._end(claims):
            return "expired"
        if not (email := normal_email(claims.get("email"))):
            return "no_email"
        # Some providers send it as text.
        if claims.get("email_verified", self.team.assume_verified) not in (True, "true"):
            return "unverified"
        if (allowed := self._allowed()) is None:
            return "no_list"
        return None if email in allowed else "unlisted"

    def sign_out(self, claims: Claims) -> None:
        """For every tab, and every copy of the cookie.

        Memory is enough: the key to the cookies is made when the server starts, so none outlives it.
        """
        ends = self._signed_out | {_sign_in_id(claims): self._end(claims)}
        self._signed_out = {name: end for name, end in ends.items() if end > self._clock()}

    def _end(self, claims: Claims) -> float:
        began = claims.get("iat")
        return began + 3600 * self.team.hours if isinstance(began, int | float) else 0.0

    def _allowed(self) -> frozenset[str] | None:
        """None while the file is unusable: the edit that broke it may have been to take someone off."""
        try:
            content: bytes | str = self._path.read_bytes()
        except OSError as error:
            content = f"Cannot read the team file: {error.strerror}."
        last = self._read
        if last is None or last[0] != content:
            last = self._read = (content, _list_in(content))
        return last[1]


def _list_in(content: bytes | str) -> frozenset[str] | None:
    """From the file's bytes, or from the words that say why there are none."""
    fault = content
    if isinstance(content, bytes):
        try:
            return frozenset(TeamFile.from_toml(content).allow)
        except RunoffError as error:
            fault = str(error)
    logging.getLogger("runoff").error("Nobody can enter until this is mended. %s", fault)
    return None


def _sign_in_id(claims: Claims) -> str:
    return repr([claims.get(name) for name in ("sub", "iat", "nonce")])
