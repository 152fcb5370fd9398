import pytest
import tomli_w

from dashboard.sharing.roster import Roster
from engine.cli.team_file import TeamFile
from tests.browser.sharing import analyst

SETTINGS = {
    "url": "https://runoff.example.org",
    "allow": [analyst(1), analyst(2)],
    "provider": "https://login.example.org",
    "client_id": "runoff",
    "client_secret_file": "client-secret.txt",
}


@pytest.fixture
def write_team(tmp_path):
    """Writes a team file that is sound but for the changes, in which None leaves a key out."""
    (tmp_path / "client-secret.txt").write_text("the-secret\n")

    def write(**changes):
        settings = {key: value for key, value in (SETTINGS | changes).items() if value is not None}
        (path := tmp_path / "team.toml").write_text(tomli_w.dumps(settings), encoding="utf-8")
        return path

    return write


@pytest.fixture
def roster(write_team):
    """Its clock stands an hour after the epoch."""
    return Roster(TeamFile.read(path := write_team()), path, lambda: 3600)


@pytest.fixture
def claims_of():
    def claims(email, **changes):
        usual = {"is_logged_in": True, "sub": email, "iat": 0, "email": email, "email_verified": True}
        return {name: value for name, value in (usual | changes).items() if value is not None}

    return claims
