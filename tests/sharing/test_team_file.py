"""What `runoff --shared` refuses to start with."""

import pytest
from typer.testing import CliRunner

from engine.cli import launcher
from engine.cli.commands import app
from engine.cli.team_file import TeamFile
from tests.browser.driving import free_port
from tests.test_docs import blocks


@pytest.fixture
def launch(monkeypatch):
    monkeypatch.setattr(launcher, "serve", lambda port, shared, browser: print(f"serving {shared.name}"))
    return lambda path: CliRunner().invoke(app, ["--shared", str(path), "--port", str(free_port())])


def test_a_sound_file_starts_the_server(launch, write_team):
    result = launch(write_team())
    assert (result.exit_code, result.stdout) == (0, "serving team.toml\n")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"provider": None, "client_id": None}, "needs OIDC sign-in, so it needs 'provider', 'client_id'"),
        ({"allow": None}, "needs 'allow'"),
        ({"allow": []}, "needs 'allow'"),
        ({"allow": ["*@example.org"]}, "not one person's e-mail address"),
        ({"url": "http://runoff.example.org"}, "must begin with https://"),
        ({"url": "https://example.org/runoff"}, "with no path"),
        ({"provider": "http://login.example.org"}, "must begin with https://"),
        ({"url": "http://localhost:8501", "listen": "192.0.2.1"}, "the https:// address of a proxy"),
        ({"listen": "everywhere"}, "IPv4 or IPv6 address"),
        ({"hours": 0}, "hours"),
        ({"scheduler": "nowhere"}, "not a scheduler's address"),
        ({"folder": "missing"}, "is not a folder"),
        ({"folder": "."}, "client secret is inside"),
        ({"client_secret": "the-secret"}, "a file of its own"),
        ({"client_secret_file": "the-secret"}, "Cannot read the file that 'client_secret_file' names"),
        ({"client_secret_file": "team.toml"}, "the secret alone"),
        ({"auth": {"client_secret": "the-secret"}}, "'auth' is not a known key"),
    ],
)
def test_a_refusal_names_its_cause_and_never_the_secret(launch, write_team, changes, cause):
    result = launch(write_team(**changes))
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
    assert "the-secret" not in result.stderr


def test_the_workspace_may_not_be_in_the_folder_that_users_read(launch, write_team, tmp_path, monkeypatch):
    (loans := tmp_path / "loans").mkdir(exist_ok=True)
    monkeypatch.setenv("RUNOFF_HOME", str(loans / "workspace"))
    result = launch(write_team(folder="loans"))
    assert (result.exit_code, "workspace is inside" in result.stderr) == (2, True)


def test_it_names_the_extra_that_is_missing(launch, write_team, monkeypatch):
    monkeypatch.setattr(launcher, "find_spec", lambda name: None)
    result = launch(write_team())
    assert result.exit_code == 2
    assert "'team' extra" in result.stderr


def test_values_are_put_as_browsers_and_providers_have_them(write_team, tmp_path):
    team = TeamFile.read(write_team(url="HTTPS://Runoff.example.org:443/", folder="a/../loans"))
    assert (team.url, team.folder) == ("https://runoff.example.org", tmp_path / "loans")
    assert team.discovery_url == "https://login.example.org/.well-known/openid-configuration"
    assert team.client_secret() == "the-secret"
    assert TeamFile.read(write_team(folder="")).folder is None


def test_the_documented_file_has_every_key():
    (text,) = blocks("deployment.md", "toml")
    assert TeamFile.from_toml(text).model_fields_set == set(TeamFile.model_fields)
