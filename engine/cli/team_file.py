"""The file behind `runoff --shared`: who may enter, how they sign in, and what the server may reach."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, ClassVar, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from engine.cluster.address import Address
from engine.errors import RunoffError
from engine.settings_file import SettingsFile

_EMAIL = re.compile(r"[\w.!#$%&'+/=?^`{|}~-]+@[\w-]+(\.[\w-]+)*", re.ASCII)
_ORIGIN = re.compile(r"(https?)://([a-z0-9.-]+)(?::(\d{1,5}))?/?", re.ASCII)
_USUAL_PORTS = {"http": 80, "https": 443}
_DISCOVERY = "/.well-known/openid-configuration"
_LONGEST_HOURS = 30 * 24  # the life of Streamlit's cookie


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def normal_email(text: object) -> str:
    """In lower case, or nothing if it is not an address.

    Only ASCII passes, since some other letters turn into ASCII ones in lower case.
    """
    return text.lower() if isinstance(text, str) and _EMAIL.fullmatch(text) else ""


class TeamFile(SettingsFile):
    """docs/deployment.md describes each key. It holds no secret, so a message may quote any value."""

    noun: ClassVar[str] = "team file"

    url: str
    allow: list[str]
    provider: str
    client_id: Annotated[str, Field(min_length=1)]
    client_secret_file: Path
    hours: Annotated[float, Field(gt=0, le=_LONGEST_HOURS)] = 12
    assume_verified: bool = False
    listen: str = "127.0.0.1"
    folder: Path | None = None
    scheduler: Address | None = None

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Its paths start from the file's own folder."""
        team, beside = super().read(path), Path(path).parent
        paths = {"client_secret_file": team.client_secret_file, "folder": team.folder}
        return team.model_copy(
            update={
                key: Path(os.path.normpath((beside / each.expanduser()).absolute()))
                for key, each in paths.items()
                if each
            }
        )

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def discovery_url(self) -> str:
        return self.provider if _DISCOVERY in self.provider else self.provider.rstrip("/") + _DISCOVERY

    def client_secret(self) -> str:
        # The path is not quoted, in case the secret itself was written in its place.
        try:
            secret = self.client_secret_file.read_text(encoding="utf-8-sig").strip()
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or "it is not UTF-8 text"
            raise RunoffError(f"Cannot read the file that 'client_secret_file' names: {reason}.") from None
        if len(secret.splitlines()) != 1:
            raise RunoffError(
                "The file that 'client_secret_file' names must hold the secret alone, on one line."
            )
        return secret

    def check_folder(self, own_path: Path, workspace: Path) -> None:
        if self.folder is None:
            return
        if not self.folder.is_dir():
            raise RunoffError(
                f"The team file's folder, {str(self.folder)!r}, is not a folder on this machine."
            )
        private = {"client secret": self.client_secret_file, "team file": own_path, "workspace": workspace}
        for name, path in private.items():
            if path.resolve().is_relative_to(self.folder.resolve()):
                raise RunoffError(
                    f"The {name} is inside {str(self.folder)!r}, which every user can read. Move it out."
                )

    @model_validator(mode="before")
    @classmethod
    def _has_sign_in(cls, values: dict[str, object]) -> dict[str, object]:
        if "client_secret" in values:
            raise ValueError(
                "put the client secret in a file of its own, and name that in 'client_secret_file'"
            )
        if lacking := [key for key in ("provider", "client_id", "client_secret_file") if key not in values]:
            raise ValueError(
                f"a shared Runoff needs OIDC sign-in, so it needs {', '.join(map(repr, lacking))}"
            )
        if not values.get("allow"):
            raise ValueError("a shared Runoff needs 'allow', a list of the e-mail addresses that may enter")
        return values

    @field_validator("url")
    @classmethod
    def _as_browsers_send_it(cls, text: str) -> str:
        found = _ORIGIN.fullmatch(text.strip().lower())
        if not found or not 0 < int(found[3] or 1) < 65536:
            raise ValueError(f"{text!r} is not an address with no path, such as 'https://runoff.example.org'")
        scheme, host, port = found[1], found[2], int(found[3] or _USUAL_PORTS[found[1]])
        return _with_tls(f"{scheme}://{host}" + f":{port}" * (port != _USUAL_PORTS[scheme]))

    @field_validator("provider")
    @classmethod
    def _provider_with_tls(cls, text: str) -> str:
        return _with_tls(text.strip())

    @field_validator("allow")
    @classmethod
    def _addresses(cls, entries: list[str]) -> list[str]:
        if wrong := [each for each in entries if not normal_email(each.strip())]:
            raise ValueError(f"{wrong[0]!r} is not one person's e-mail address")
        return [normal_email(each.strip()) for each in entries]

    @field_validator("listen")
    @classmethod
    def _ip_address(cls, text: str) -> str:
        return str(ipaddress.ip_address(text))

    @field_validator("folder", mode="before")
    @classmethod
    def _empty_is_none(cls, value: object) -> object:
        return None if value == "" else value  # as a path, it would be the team file's own folder

    @model_validator(mode="after")
    def _tls_beyond_this_machine(self) -> Self:
        if not is_loopback(self.listen) and not self.url.startswith("https://"):
            raise ValueError(f"to listen on {self.listen}, 'url' must be the https:// address of a proxy")
        return self


def _with_tls(url: str) -> str:
    scheme, host = urlsplit(url).scheme, urlsplit(url).hostname
    if not host or not (scheme == "https" or (scheme == "http" and is_loopback(host))):
        raise ValueError(f"{url!r} must begin with https://")
    return url
