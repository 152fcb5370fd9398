"""Who the roster lets in, and what the gate passes on."""

import asyncio
from types import SimpleNamespace

import pytest
from starlette.responses import Response

from dashboard.origins import OwnOriginOnly
from dashboard.sharing.gate import Gate
from dashboard.sharing.roster import Roster
from engine.cli.team_file import TeamFile
from tests.browser.sharing import analyst


@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({}, None),
        ({"email": analyst(1).upper()}, None),
        ({"email_verified": "true"}, None),
        ({"is_logged_in": None}, "anonymous"),
        ({"email_verified": False}, "unverified"),
        ({"email_verified": "false"}, "unverified"),
        ({"email_verified": None}, "unverified"),
        ({"email": None}, "no_email"),
        ({"email": [analyst(1)]}, "no_email"),
        ({"email": f"{analyst(1)}.invalid"}, "unlisted"),
        ({"iat": -11 * 3600 + 1}, None),
        ({"iat": -11 * 3600}, "expired"),
        ({"iat": None}, "expired"),
    ],
)
def test_who_may_enter(roster, claims_of, changes, refusal):
    claims = {name: value for name, value in (claims_of(analyst(1)) | changes).items() if value is not None}
    assert roster.refusal(claims) == refusal


def test_a_letter_that_only_looks_the_same_in_lower_case_is_another(roster, claims_of, write_team):
    write_team(allow=["risk@example.org"])
    assert roster.refusal(claims_of("risK@example.org")) is None
    assert roster.refusal(claims_of("ris\N{KELVIN SIGN}@example.org")) == "no_email"


def test_assume_verified_covers_silence_and_not_a_denial(claims_of, write_team):
    roster = Roster(TeamFile.read(path := write_team(assume_verified=True)), path, lambda: 0)
    assert roster.refusal(claims_of(analyst(1), email_verified=None)) is None
    assert roster.refusal(claims_of(analyst(1), email_verified=False)) == "unverified"


def test_nobody_enters_while_the_file_is_broken_or_gone(roster, claims_of, write_team, caplog):
    claims, path = claims_of(analyst(1)), write_team()
    assert roster.refusal(claims) is None
    path.write_text("allow = [")
    assert [roster.refusal(claims), roster.refusal(claims)] == ["no_list"] * 2
    assert caplog.text.count("not valid TOML") == 1
    path.unlink()
    assert roster.refusal(claims) == "no_list"
    write_team()
    assert roster.refusal(claims) is None


def test_a_sign_out_ends_that_sign_in_alone(roster, claims_of):
    here, elsewhere = (claims_of(analyst(1), nonce=nonce) for nonce in "ab")
    roster.sign_out(here)
    roster.sign_out(claims_of(analyst(2)))
    assert (roster.refusal(here), roster.refusal(elsewhere)) == ("anonymous", None)


def test_no_message_reaches_streamlit_once_its_sender_is_off_the_list(roster, claims_of, write_team):
    arriving, heard, sent = iter(["before", "after"]), [], []

    async def receive():
        if (click := next(arriving)) == "after":
            write_team(allow=[analyst(2)])
        return {"type": "websocket.receive", "bytes": click}

    async def send(message):
        sent.append(message)

    async def streamlit(scope, receive, send):
        await send({"type": "websocket.accept"})
        while (message := await receive())["type"] == "websocket.receive":
            heard.append(message["bytes"])
        await send({"type": "websocket.send", "bytes": b"figures"})

    gate = Gate(streamlit, roster, SimpleNamespace(claims=lambda cookies: claims_of(analyst(1))))
    asyncio.run(gate({"type": "websocket", "headers": []}, receive, send))
    assert heard == ["before"]
    assert sent[-1]["type"] == "websocket.close"
    assert b"figures" not in [message.get("bytes") for message in sent]


@pytest.mark.parametrize("origin", ["https://runoff.example.org", "http://runoff.example.org", "null"])
def test_behind_tls_only_that_origin_passes_and_cookies_are_secure(origin):
    response, sent = Response(), []
    response.set_cookie("name", "value")

    async def send(message):
        sent.append(message)

    scope = {"type": "http", "path": "/media/a.csv", "headers": [(b"origin", origin.encode())]}
    asyncio.run(OwnOriginOnly(response, "https://runoff.example.org")(scope, None, send))
    headers = dict(sent[0]["headers"])
    if origin.startswith("https"):
        assert headers[b"set-cookie"].endswith(b"; Secure")
        assert headers[b"cache-control"] == b"no-store"
        assert headers[b"content-security-policy"].startswith(b"default-src 'self'")
    else:
        assert (sent[0]["status"], headers.get(b"set-cookie")) == (403, None)
