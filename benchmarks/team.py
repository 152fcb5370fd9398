"""Ten people use one shared Runoff in Chromium during a fit, beside one person alone.

python -m benchmarks.team [--users 10] [--rounds 3] [--loans 5000]

Each signs in under their own address, makes choices of their own, and goes round every page without a pause.
It stops at any error, and if anyone loses a choice or sees another's.
"""

import argparse
import asyncio
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import psutil
from playwright.async_api import Browser, Locator, Page, async_playwright, expect

import engine
from benchmarks.measure import describe_machine
from benchmarks.speed.pages import DRAWN
from dashboard.pages_index import PAGES
from engine.workspace.jobs import list_jobs
from tests.browser.driving import CHROMIUM, QUIET
from tests.browser.sharing import analyst, sharing

Seconds = dict[str, list[float]]
_PATIENCE_MS = 600_000
_NAMES = [name.capitalize() for name in [*list(PAGES)[1:], "home"]]


class User:
    def __init__(self, number: int, page: Page) -> None:
        self.number, self.page, self.faults = number, page, list[str]()
        self.run, self.remark = f"run-{number}", f"Remark of user {number}."
        self.fields = {
            "Fit": ("Seed", str(100 + number)),
            "Loan": ("Search by id", str(10 + number)),
        }
        page.on("pageerror", lambda error: self.faults.append(str(error)))

    @classmethod
    async def signed_in(cls, number: int, browser: Browser, url: str) -> "User":
        context = await browser.new_context(viewport={"width": 1366, "height": 900})
        context.set_default_timeout(_PATIENCE_MS)
        user = cls(number, page := await context.new_page())
        await page.goto(f"{url}/?run={user.run}")
        await page.get_by_role("link", name="Sign in").click()
        await page.get_by_label("E-mail").fill(analyst(number))
        await page.get_by_role("button", name="Continue").click()
        await user.drawn("Home")
        return user

    async def make_choices(self) -> None:
        """On a first round, which also makes the validation and the projection of their run."""
        for name in _NAMES:
            seconds = await self.visit(name)
            print(f"User {self.number} first saw {name} after {seconds:.0f} s.", file=sys.stderr)
            if name in self.fields:
                await self.fill(name, *self.fields[name])
            if name == "Effects":
                await self.button("Export").click()
                await self.page.get_by_label("Comment for the report").first.fill(self.remark)
                await self.button("Add to report").click()
                await expect(self.page.get_by_text("Added. It is on the Report page.")).to_be_visible()
                await self.page.keyboard.press("Escape")
            await self.check(name)

    async def go_round(self, rounds: int, seconds: Seconds) -> None:
        for name in rounds * _NAMES:
            seconds[name].append(await self.visit(name))
            await self.check(name)

    async def visit(self, name: str) -> float:
        began = time.perf_counter()
        await self.page.get_by_test_id("stSidebarNav").get_by_role("link", name=name).last.click()
        await self.drawn(name)
        return time.perf_counter() - began

    async def drawn(self, name: str) -> None:
        await self.page.wait_for_function(DRAWN, arg="Runoff" if name == "Home" else name, polling=50)

    async def fill(self, name: str, label: str, text: str) -> None:
        await self.page.get_by_label(label).first.fill(text)
        await self.page.keyboard.press("Enter")
        await self.page.wait_for_timeout(500)  # for the rerun to begin
        await self.drawn(name)

    def button(self, name: str) -> Locator:
        return self.page.get_by_role("button", name=name).first

    async def check(self, name: str) -> None:
        page, faults = self.page, self.faults
        faults += await page.locator(
            "[data-testid=stAlertContentError], [data-testid=stException]"
        ).all_inner_texts()
        if (account := await page.locator(".account span").inner_text()) != analyst(self.number):
            faults.append(f"signed in as {account}")
        if f"run={self.run}&" not in f"{page.url}&":
            faults.append(f"{self.run} gave way to {page.url}")
        if name in self.fields:
            label, text = self.fields[name]
            if (found := await page.get_by_label(label).first.input_value()) != text:
                faults.append(f"{label} is {found!r}, and was {text!r}")
        if name == "Report":
            await page.get_by_role("tab", name="Added charts and tables").click()
            in_pack = page.get_by_text("Remark of user").filter(visible=True)
            await expect(in_pack.first).to_be_visible()
            if [text.endswith(self.remark) for text in await in_pack.all_inner_texts()] != [True]:
                faults.append(f"the pack holds {await in_pack.all_inner_texts()}")
        if self.number > 1 and await self.button("Cancel").count():
            faults.append("another's fit can be cancelled")
        if faults:
            raise SystemExit(f"User {self.number}, on {name}: {'; '.join(faults)}")


async def timed(users: Sequence[User], rounds: int) -> Seconds:
    seconds: Seconds = defaultdict(list)
    await asyncio.gather(*(user.go_round(rounds, seconds) for user in users))
    return seconds


async def launch_fit(user: User, thin: int) -> None:
    await user.visit("Fit")
    method = user.page.get_by_role("combobox", name="Method")
    await method.scroll_into_view_if_needed()
    await user.page.wait_for_timeout(1000)  # a scroll would close the list again
    await method.click()
    await user.page.get_by_role("option", name="NUTS" if thin > 1 else "Automatic").first.click(
        timeout=30_000
    )
    await user.fill("Fit", "Keep one draw in", str(thin))
    await user.button("Launch the fit").click()
    await expect(user.button("Cancel")).to_be_visible()


async def drive(url: str, workspace: engine.Workspace, count: int, rounds: int) -> dict[str, Seconds]:
    expect.set_options(timeout=_PATIENCE_MS)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        first = await User.signed_in(1, browser, url)
        await first.make_choices()
        columns = {"1 user, no fit": await timed([first], rounds)}

        await launch_fit(first, thin=1000)  # so that it outlasts every round
        await first.visit("Home")
        columns["1 user, during a fit"] = await timed([first], rounds)
        others = await asyncio.gather(*(User.signed_in(each, browser, url) for each in range(2, count + 1)))
        await asyncio.gather(*(user.make_choices() for user in others))
        columns[f"{count} users, during a fit"] = await timed([first, *others], rounds)
        if [job.status().state for job in list_jobs(workspace)] != ["running"]:
            raise SystemExit("The fit did not run throughout.")

        # A fit that ends is chosen for its author, and must not be for those who are on the same page.
        await first.button("Cancel").click()
        await expect(first.page.get_by_text("was cancelled")).to_be_visible()
        await asyncio.gather(*(user.visit("Fit") for user in others))
        await launch_fit(first, thin=1)
        await expect(first.page.get_by_text("has finished")).to_be_visible()
        for name in ("Home", "Fit"):
            await asyncio.gather(*(user.visit(name) for user in others))
            await asyncio.gather(*(user.check(name) for user in others))
        if (author := workspace.runs().entries[0].info.author) != analyst(1):
            raise SystemExit(f"The new run's author is {author!r}.")
        await browser.close()
    return columns


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("users", 10), ("rounds", 3), ("loans", 5000)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    numbers = range(1, options.users + 1)
    with tempfile.TemporaryDirectory() as folder:
        workspace = engine.Workspace(Path(folder, "home"))
        data = workspace.add_panel("Book", engine.read_panel(engine.simulate_book(options.loans)))
        for number in numbers:
            workspace.fit(data, engine.Spec(sampler=engine.Sampler(seed=number)))
        with sharing(workspace.folder, Path(folder), allow=[analyst(each) for each in numbers]) as shared:
            try:
                columns = asyncio.run(drive(shared.url, workspace, options.users, options.rounds))
            finally:
                for job in list_jobs(workspace):
                    job.cancel()  # it would outlive the server
                print(log := shared.log.read_text())
            memory = psutil.Process(shared.process.pid).memory_info().rss
        if "Traceback" in log:
            raise SystemExit("The server's log, above, has an error.")

    print(
        "Seconds from the click to the drawn page: the median, and the slowest. "
        f"{options.loans:,} simulated loans, {options.rounds} rounds. "
        f"The server, the fit and every browser share {describe_machine()}.\n\n"
        f"| Page | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}"
    )
    for name in _NAMES:
        cells = [f"{statistics.median(each[name]):.1f} ({max(each[name]):.1f})" for each in columns.values()]
        print(f"| {name} | {' | '.join(cells)} |")
    visits = sum(len(times) for each in columns.values() for times in each.values())
    print(
        f"\nIn {visits} timed visits there was no error, and nobody lost a choice or saw another's. "
        f"The server ended with {memory / 1e9:.1f} GB."
    )


if __name__ == "__main__":
    main()
