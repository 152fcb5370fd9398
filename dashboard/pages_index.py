"""The pages, in the order of the analyst's path. A page's address is its name."""

from pathlib import Path
from typing import Any, NamedTuple

import streamlit as st

from engine.workspace.store import StoredRun


class Entry(NamedTuple):
    group: str
    icon: str
    question: str


PAGES = {
    "home": Entry("", "home", "How loans end: which way, when, and how sure the answer is."),
    "data": Entry("Prepare", "table_view", "Bring in a loan file, and see that it was read rightly."),
    "fit": Entry("Prepare", "tune", "Choose the model's covariates and priors, or launch with the defaults."),
    "diagnostics": Entry("Inspect", "monitor_heart", "Can the chains be trusted?"),
    "effects": Entry("Inspect", "align_horizontal_center", "What drives risk?"),
    "validation": Entry("Inspect", "fact_check", "Does it predict?"),
    "compare": Entry("Inspect", "balance", "Which model is better, and is the difference real?"),
    "loan": Entry("Use", "home_work", "What happens to this loan, and what if it were different?"),
    "portfolio": Entry("Use", "stacked_line_chart", "What happens to the book, under which scenario?"),
    "report": Entry("Use", "description", "The committee pack, and the model document."),
}


def page(name: str) -> Any:
    path = Path(__file__).parent / "views" / f"{name}.py"
    return st.Page(
        path,
        title=name.capitalize(),
        icon=f":material/{PAGES[name].icon}:",
        url_path=name,
        default=name == "home",
    )


def groups() -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for name, entry in PAGES.items():
        found.setdefault(entry.group, []).append(page(name))
    return found


def next_steps(run: StoredRun) -> dict[str, str]:
    """Where to go from a fitted run, with the words for each link."""
    inspect = {"diagnostics": "Check the chains", "effects": "See the effects"} if run.sampled else {}
    return inspect | {
        "validation": "Validate it",
        "compare": "Compare it",
        "loan": "Try a loan",
        "portfolio": "Project the book",
    }
