"""Start a shared Runoff beside an identity provider, and sign in to it."""

import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from subprocess import Popen

import tomli_w

from engine import atomic
from tests.browser.driving import PATIENCE_MS, free_port, serving
from tests.browser.identity_provider import CLIENT_ID, Provider, identity_provider


def analyst(number):
    return f"analyst-{number}@example.org"


@dataclass
class Shared:
    settings: dict
    file: Path
    log: Path
    provider: Provider
    process: Popen | None = None

    @property
    def url(self):
        return self.settings["url"]

    def write(self, **changes):
        atomic.write_text(self.file, tomli_w.dumps(self.settings | changes))


@contextmanager
def sharing(home, scratch, port=None, **settings):
    port = port or free_port()
    with identity_provider() as provider:
        (scratch / "client-secret.txt").write_text(provider.secret)
        sign_in = {
            "provider": provider.url,
            "client_id": CLIENT_ID,
            "client_secret_file": "client-secret.txt",
        }
        settings = {"url": f"http://127.0.0.1:{port}"} | sign_in | settings
        shared = Shared(settings, scratch / "team.toml", scratch / "server.log", provider)
        shared.write()
        command = (sys.executable, "-m", "engine.cli", "--shared", str(shared.file), "--port")
        direct = {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
        with (
            shared.log.open("wb") as log,
            serving(home, command, env=direct, port=port, log=log) as (_, shared.process),
        ):
            yield shared


def new_visitor(browser, **options):
    """A page in a browser profile of its own."""
    context = browser.new_context(viewport={"width": 1366, "height": 900}, **options)
    context.set_default_timeout(PATIENCE_MS)
    return context.new_page()


def sign_in(page, email, url=None):
    if url:
        page.goto(url)
    page.get_by_role("link").click()
    page.get_by_label("E-mail").fill(email)
    page.get_by_role("button", name="Continue").click()
