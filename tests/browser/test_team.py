"""A shared Runoff, in the browser, with a real OIDC sign-in. One server serves every test."""

import http.client
import secrets
import time

import psutil
import pytest
from playwright.sync_api import expect

import engine
from benchmarks.books import fixed_book
from tests.browser.driving import card, download, fill, go_to, press, settle
from tests.browser.sharing import analyst, new_visitor, sharing, sign_in
from tests.browser.test_server import UPGRADE, listening_on, status

ALLOWED = [analyst(1), analyst(2).upper(), analyst(3)]


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    made = engine.Workspace(tmp_path_factory.mktemp("shared-home"))
    made.fit(made.add_panel("first", engine.read_panel(fixed_book(150, 1))), engine.Spec(model="cox"))
    return made


@pytest.fixture(scope="module")
def server(workspace, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("shared")
    (scratch / "loans").mkdir()
    for name in ("loans/second.csv", "outside.csv"):
        fixed_book(200, 1).to_csv(scratch / name, index=False)
    with sharing(workspace.folder, scratch, allow=ALLOWED, folder="loans") as started:
        yield started


@pytest.fixture
def shared(server):
    secret = server.provider.secret
    yield server
    server.write()
    server.provider.claims, server.provider.secret, server.provider.is_down = {}, secret, False
    assert secret not in server.log.read_text()


@pytest.fixture
def visitor(browser):
    yield lambda: new_visitor(browser)
    for context in browser.contexts:
        context.close()


def heading(page, words):
    expect(page.get_by_role("heading", name=words, level=1)).to_be_visible()


def cookies_of(page):
    return {"Cookie": "; ".join(f"{each['name']}={each['value']}" for each in page.context.cookies())}


def test_without_a_sign_in_only_the_health_check_answers(shared):
    assert listening_on(shared.process) == {"127.0.0.1"}
    assert status(shared.url, "/_stcore/health", "127.0.0.1") == 200
    assert status(shared.url, "/_stcore/health", "elsewhere.invalid") == 400
    for path in ("/", "/effects", "/media/a.csv", "/_stcore/metrics", "/_stcore/host-config", "/favicon.png"):
        assert status(shared.url, path, "127.0.0.1") == 401, path
    assert status(shared.url, "/", "127.0.0.1", {"Cookie": "_streamlit_user=from-an-earlier-start"}) == 401
    assert status(shared.url, "/_stcore/stream", "127.0.0.1", UPGRADE | {"Origin": shared.url}) == 403
    connection = http.client.HTTPConnection(shared.url.removeprefix("http://"), timeout=30)
    connection.request("PUT", "/_stcore/upload_file/session/file")
    with connection.getresponse() as response:
        assert response.status == 401
    connection.close()


def test_each_who_is_refused_is_told_why(shared, visitor):
    shared.provider.claims = {
        analyst(1): {"email_verified": False},
        analyst(2): {"iat": int(time.time()) - 13 * 3600},
        analyst(3): {"email": None},
    }
    page = visitor()
    page.goto(shared.url)
    for number, reason in (
        (9, "not on the list"),
        (1, "not verified"),
        (2, "has run out"),
        (3, "cannot tell"),
    ):
        sign_in(page, analyst(number))
        heading(page, reason)
        assert status(shared.url, "/_stcore/stream", "127.0.0.1", UPGRADE | cookies_of(page)) == 403

    shared.provider.secret = "changed at the provider"
    sign_in(page, analyst(1))
    heading(page, "did not go through")
    assert "invalid_client" in shared.log.read_text()
    shared.provider.is_down = True
    page.get_by_role("link", name="Try again").click()
    heading(page, "cannot be reached")


@pytest.mark.long
def test_two_analysts_work_side_by_side(shared, visitor, workspace):
    first, second = visitor(), visitor()
    requested = []
    first.on("request", lambda request: requested.append(request.url))
    sign_in(second, analyst(2), f"{shared.url}/fit?data=data-1")
    heading(second, "Fit")
    sign_in(first, analyst(1).title(), f"{shared.url}/data")
    expect(first.get_by_test_id("stSidebar")).to_contain_text(analyst(1))

    press(first, "Bring in a file")
    fill(first, "Or give the path", str(shared.file.with_name("outside.csv")))
    expect(first.get_by_test_id("stAlert")).to_contain_text("the one folder that this Runoff may read")
    first.get_by_label("Or give the path").fill("second.csv")
    first.keyboard.press("Enter")
    press(first, "Confirm and import")
    expect(card(first, "Loans")).to_contain_text("200")
    go_to(first, "Fit")
    press(first, "Launch the fit")
    expect(first.get_by_role("button", name="Cancel")).to_be_visible()
    server = psutil.Process(shared.process.pid)
    assert shared.provider.secret not in f"{server.cmdline()}"
    (job,) = server.children()
    assert job.environ()["RUNOFF_ONLY_SCHEDULER"] == ""
    assert shared.provider.secret not in f"{job.cmdline()} {job.environ()}"
    expect(first.get_by_text("has finished")).to_be_visible()
    assert workspace.find_run("run-2").info.author == analyst(1)

    fill(second, "Draws a chain", "500")
    assert "data=data-1&run=run-1" in second.url
    expect(second.get_by_text("has finished")).to_have_count(0)
    assert all(url.startswith((shared.url, shared.provider.url, "data:", "blob:")) for url in requested)


def test_whoever_is_taken_off_the_list_loses_the_page_and_its_files(shared, visitor):
    # So many groups that Streamlit splits its cookie.
    shared.provider.claims = {analyst(3): {"groups": [secrets.token_hex(16) for _ in range(170)]}}
    page = visitor()
    sign_in(page, analyst(3), f"{shared.url}/data?data=data-1")
    press(page, "Bring in a file")
    page.locator("input[type=file]").first.set_input_files(shared.file.with_name("outside.csv"))
    with page.expect_download() as started:
        press(page, "Mapping file")
    file, cookies = started.value.url.removeprefix(shared.url), cookies_of(page)
    assert "_streamlit_user_2=" in cookies["Cookie"]
    assert status(shared.url, file, "127.0.0.1", cookies) == 200
    assert status(shared.url, file, "127.0.0.1") == 401
    assert status(shared.url, file, "127.0.0.1", cookies | {"Origin": "http://localhost:1"}) == 403

    shared.write(allow=ALLOWED[:2])
    assert status(shared.url, file, "127.0.0.1", cookies) == 401
    heading(page, "not on the list")
    assert "/data?data=data-1" in page.url


def test_signing_out_ends_every_tab_and_the_cookie(shared, visitor):
    page = visitor()
    sign_in(page, analyst(2), f"{shared.url}/effects?run=run-1")
    settle(page)
    press(page, "Export")
    assert b"hazard_ratio" in download(page, "CSV of the numbers")
    other_tab, cookies = page.context.new_page(), cookies_of(page)
    other_tab.goto(shared.url)
    other_tab.get_by_role("link", name="Sign out").click()
    heading(other_tab, "Sign in")
    heading(page, "Sign in")
    assert shared.provider.sign_outs == 1
    assert status(shared.url, "/", "127.0.0.1", cookies) == 401
