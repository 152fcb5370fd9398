import pytest

from tests.browser.driving import CHROMIUM, PATIENCE_MS, chromium, serving


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("no Chromium, Chrome or Edge on the PATH")
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, home, tmp_path):
    """Home, in an empty workspace. Afterwards, nothing may have been asked of any other address."""
    with (
        serving(home, cwd=tmp_path) as (address, _),
        browser.new_context(viewport={"width": 1366, "height": 900}) as context,
    ):
        context.set_default_timeout(PATIENCE_MS)
        requested, refused = [], []
        context.on("request", lambda request: requested.append(request.url))
        context.on(
            "console",
            lambda message: "Content Security Policy" in message.text and refused.append(message.text),
        )
        opened = context.new_page()
        opened.goto(address)
        yield opened
        assert [url for url in requested if not url.startswith((address, "data:", "blob:"))] == []
        assert refused == []
