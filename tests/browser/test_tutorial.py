import re

import pytest

import engine
from engine.workspace.jobs import list_jobs
from tests.browser.tutorial import TEXT, explore_the_demo, from_a_file_to_its_pack, start_the_demo


@pytest.mark.long
def test_the_tutorial_works_step_by_step_although_the_tab_is_closed(page, tmp_path):
    address, context = page.url, page.context
    start_the_demo(page)
    page.close()
    assert [job.status().state for job in list_jobs(engine.Workspace())] == ["running"]

    page = context.new_page()
    page.goto(address)
    steps = [*explore_the_demo(page), *from_a_file_to_its_pack(page, tmp_path)]
    assert steps == re.findall(r"screenshots/(\w+)\.png", TEXT)
    assert (tmp_path / "pack.pdf").read_bytes().startswith(b"%PDF")
