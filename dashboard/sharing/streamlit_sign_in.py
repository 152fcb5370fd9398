"""All that the gate must know of Streamlit's own OIDC sign-in. Streamlit offers it only to a running page."""

import json
import secrets
from collections.abc import Mapping
from typing import Any

from streamlit.auth_util import encode_provider_token, get_cookie_with_chunks
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from streamlit.web.server.starlette.starlette_app_utils import decode_signed_value
from streamlit.web.server.starlette.starlette_server_config import USER_COOKIE_NAME

from dashboard.sharing.roster import Claims
from engine.cli.team_file import TeamFile

LOGIN, CALLBACK, LOGOUT, HEALTH = "/auth/login", "/oauth2callback", "/auth/logout", "/_stcore/health"


class SignIn:
    def __init__(self, team: TeamFile) -> None:
        self._team = team
        self._cookie_secret = secrets.token_urlsafe(48)  # never written down, so a restart signs everyone out

    def secrets(self) -> dict[str, Any]:
        """Streamlit copies top-level secrets into the environment, which jobs inherit; these are nested."""
        return {
            "auth": {
                "redirect_uri": self._team.url + CALLBACK,
                "cookie_secret": self._cookie_secret,
                "client_id": self._team.client_id,
                "client_secret": self._team.client_secret(),
                "server_metadata_url": self._team.discovery_url,
            }
        }

    def claims(self, cookies: Mapping[str, str]) -> Claims:
        """Empty unless the cookie is one that this server signed."""
        content = get_cookie_with_chunks(
            lambda name: decode_signed_value(self._cookie_secret, name, cookies.get(name, "")),
            USER_COOKIE_NAME,
        )
        try:
            claims: Claims = json.loads(content or "{}")
        except ValueError:  # the chunks of two sign-ins
            return {}
        return claims

    def login_url(self) -> str:
        """It works for two minutes."""
        return f"{self._team.url}{LOGIN}?provider={encode_provider_token('default')}"


def reload_message() -> bytes:
    """Has an open page load its own address again."""
    message = ForwardMsg()
    message.auth_redirect.SetInParent()
    return message.SerializeToString()
