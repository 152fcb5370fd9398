"""The fields of an outline. Opening a saved one starts them afresh."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import streamlit as st

from dashboard import access
from dashboard.widgets import split_form
from dashboard.widgets.text import UNDO, escape, icon_button, show_warnings
from engine.errors import RunoffError
from engine.reporting.pack.deck_master import read_template
from engine.reporting.pack.look import read_logo
from engine.reporting.pack.outline import DOCUMENTS, SECTIONS, Outline
from engine.workspace import outlines, report_items
from engine.workspace.evidence import items_for
from engine.workspace.store import StoredData, StoredRun, Workspace

_PAPERS = {"a4": "A4", "letter": "US Letter"}


class OutlineForm:
    """`base` is the outline as last opened, with the changes that no single field holds."""

    def __init__(self) -> None:
        self.state, self.workspace = st.session_state, Workspace(author=access.user())
        self.base: Outline = self.state.setdefault("outline", Outline())
        self.keys: dict[str, Any] = {}

    def outline(self) -> Outline:
        return self.base.changed(**self.keys)

    def pick_saved(self) -> None:
        saved, faults = outlines.saved_outlines(self.workspace)
        by_name = {each.name: each.outline for each in saved}
        show_warnings(faults)

        def open_chosen() -> None:
            self.state["outline"] = by_name.get(self.state["outline_name"], Outline())
            self.state["outline_turn"] = self.state.get("outline_turn", 0) + 1

        if "outline_saved_as" in self.state:
            self.state["outline_name"] = self.state.pop("outline_saved_as")
        st.selectbox(
            "Saved outline",
            by_name,
            None,
            placeholder="Open one" if saved else "None is saved yet",
            on_change=open_chosen,
            width=260,
            key="outline_name",
            persist_state="session",
        )

    def save_menu(self) -> None:
        opened = self.state.get("outline_name")
        saved = outlines.saved_outlines(self.workspace).entries
        colleagues = {each.name: each.author for each in saved if not access.is_own(each.author)}
        if opened in colleagues:
            opened = None  # one can start from it, and save the result as one's own
        with st.popover("Save outline", icon=":material/save:"):
            st.caption("It keeps these choices and no figure, so it can be built again on next month's run.")
            with st.form("save_outline", border=False):
                name = st.text_input("Name", opened or "", max_chars=80)
                saving = st.form_submit_button("Save", type="primary")
            st.download_button(
                "Download as TOML",
                self.outline().changed(logo=None, template=None).to_toml(),
                "outline.toml",
                help="For `runoff report --outline`. It names no logo or template.",
                on_click="ignore",
            )
            if opened and st.button(
                f"Delete {escape(opened)}", icon=":material/delete:", type="tertiary", help=UNDO
            ):
                outlines.remove_outline(self.workspace, opened)
                self.state["outline_saved_as"] = None
                st.rerun()
            if saving and (owner := colleagues.get(name.strip())):
                st.error(escape(f"{owner} has saved an outline under that name. Choose another."))
            elif saving:
                try:
                    outlines.save_outline(self.workspace, name, self.outline())
                except RunoffError as error:
                    st.error(escape(error))
                else:
                    self.state["outline_saved_as"] = name.strip()
                    st.rerun()

    def document_field(self) -> None:
        self.keys["document"] = st.segmented_control(
            "Document",
            list(DOCUMENTS),
            format_func=lambda name: DOCUMENTS[name].title,
            default=self.base.document,
            required=True,
            **self._kept("document"),
        )

    def section_fields(self) -> None:
        document = self.keys["document"]
        first = self.base.chosen_sections if document == self.base.document else DOCUMENTS[document].sections
        order = list(self.state.get(key := self._kept(f"sections:{document}")["key"], first))

        def arrange(sections: list[str]) -> None:
            self.state[key] = sections

        comments = dict(self.base.comments)
        for position, name in enumerate(order):
            with _row():
                st.markdown(f":gray[{position + 1}]&ensp;{SECTIONS[name]}", width="stretch")
                field = self._kept(f"comment:{name}")
                written = self.state.get(field["key"], comments.get(name))
                icon = ":material/chat:" if written else ":material/add_comment:"
                with st.popover(
                    "Edit comment" if written else "Comment", icon=icon, type="tertiary", key=f"on:{name}"
                ):
                    comments[name] = st.text_area(
                        f"Your words at the head of “{SECTIONS[name]}”",
                        comments.get(name, ""),
                        width=420,
                        **field,
                    )
                _movers(order, position, SECTIONS[name], arrange)
                rest = [each for each in order if each != name]
                icon_button(
                    "close", f"Remove {SECTIONS[name]}", f"drop:{name}", arrange, rest, disabled=not rest
                )
        st.selectbox(
            "Add a section",
            [name for name in SECTIONS if name not in order],
            None,
            format_func=SECTIONS.__getitem__,
            placeholder="Add a section",
            label_visibility="collapsed",
            key=(adding := f"{key}:add:{order}"),
            on_change=lambda: arrange([*order, self.state[adding]]),
        )
        self.keys["sections"] = None if tuple(order) == DOCUMENTS[document].sections else order
        self.keys["comments"] = {name: text for name, text in comments.items() if text.strip()}

    def look_fields(self) -> None:
        base, keys = self.base, self.keys
        keys["title"] = st.text_input(
            "Title", base.title, 120, placeholder="What is forecast, and the data set", **self._kept("title")
        )
        with st.container(horizontal=True, vertical_alignment="bottom"):
            keys["author"] = st.text_input("Author", base.author, 120, **self._kept("author"))
            keys["paper"] = st.selectbox(
                "Paper",
                _PAPERS,
                list(_PAPERS).index(base.paper),
                _PAPERS.__getitem__,
                width=130,
                **self._kept("paper"),
            )
            keys["colour"] = st.color_picker("Colour", base.colour, **self._kept("colour"))
        self._file_field("logo", "Logo", ["png", "jpg", "jpeg"], read_logo)
        self._file_field("template", "PowerPoint template", ["pptx", "potx"], read_template)

    def evidence_fields(self, data: StoredData, run: StoredRun, scenarios: list[str]) -> None:
        base, keys = self.base, self.keys
        keys["scenarios"] = (
            st.multiselect(
                "Scenarios beside the base",
                list(dict.fromkeys([*scenarios, *(base.scenarios or [])])),
                base.scenarios,
                placeholder="All the saved and ready-made ones",
                wrap=True,
                **self._kept("scenarios"),
            )
            or None
        )
        with st.container(horizontal=True):
            severity = st.number_input(
                "Loss severity (%)",
                0.0,
                100.0,
                100 * base.projection.severity,
                5.0,
                "%g",
                **self._kept("severity"),
            )
            rate = st.number_input(
                "Discount rate (% a year)",
                0.0,
                100.0,
                base.projection.discount_rate,
                0.5,
                "%g",
                placeholder="Each loan's own",
                **self._kept("discount"),
            )
        keys["projection"] = base.projection.model_dump() | {
            "severity": round(severity / 100, 10),
            "discount_rate": rate,
        }
        if base.validation == Outline().validation or st.toggle(
            f"Change the outline's validation, which splits by {base.validation.split!r}",
            **self._kept("split"),
        ):
            keys["validation"] = split_form.split_fields(data, run)
        keys["fit_challengers"] = st.toggle(
            "Fit the challengers that are lacking", base.fit_challengers, **self._kept("challengers")
        )
        keys["loan_level"] = st.toggle(
            "Allow charts and tables of single loans", base.loan_level, **self._kept("loans")
        )

    def item_fields(self, run: StoredRun, data: StoredData) -> None:
        chosen, warnings = items_for(self.workspace, run, self.base)
        order = [item.id for item in chosen]
        others = [item for item in report_items.list_items(self.workspace).entries if item.id not in order]
        self.keys["added"] = order
        show_warnings(warnings)
        if not chosen + others:
            st.caption(
                "None yet. On any page, open a chart's or table's Export menu and choose Add to report."
            )
        elif chosen and "added" not in self.outline().chosen_sections:
            st.caption(f"These appear only in the section “{SECTIONS['added']}”, which is not chosen.")

        def arrange(ids: list[str]) -> None:
            left_out = [each for each in dict.fromkeys([*self.base.left_out, *order]) if each not in ids]
            self.state["outline"] = self.base.changed(added=ids, left_out=left_out)

        for position, item in enumerate(chosen):
            with _row():
                self._describe(item, run, data)
                if access.is_own(item.author):
                    self._comment_field(item)
                _movers(order, position, item.title, arrange)
                rest = [each for each in order if each != item.id]
                icon_button("close", f"Leave out {item.title}", f"drop:{item.id}", arrange, rest)
        if others:
            with st.expander(f"Not in this pack ({len(others)})"):
                for item in others:
                    with _row():
                        self._describe(item, run, data)
                        st.button(
                            "Include", key=f"take:{item.id}", on_click=arrange, args=([*order, item.id],)
                        )
                        if access.is_own(item.author):
                            meaning = f"Move {item.title} to the trash"
                            remove = (report_items.remove_item, self.workspace, item)
                            icon_button("delete", meaning, f"delete:{item.id}", *remove)

    def _describe(self, item: report_items.Item, run: StoredRun, data: StoredData) -> None:
        with st.container(gap=None, width="stretch"):
            st.markdown(
                escape(item.title)
                + " :orange-badge[Not from this run]" * (not item.belongs_to(run, data))
                + " :orange-badge[Single loans]" * item.loan_level
                + f" :gray-badge[Added by {escape(item.author)}]" * (not access.is_own(item.author))
            )
            st.caption(escape(f"{item.source}. {item.comment}"))

    def _comment_field(self, item: report_items.Item) -> None:
        with st.popover("Edit comment" if item.comment else "Comment", type="tertiary", key=f"on:{item.id}"):
            st.text_area(
                "Your words under it",
                item.comment,
                width=420,
                key=f"comment:{item.id}",
                on_change=self._save_comment,
                args=(item,),
            )

    def _save_comment(self, item: report_items.Item) -> None:
        report_items.set_comment(self.workspace, item, self.state[f"comment:{item.id}"])

    def _file_field(self, name: str, label: str, endings: list[str], check: Callable[[Path], object]) -> None:
        def use(path: Path | None) -> None:
            self.state["outline"] = self.base.changed(**{name: path})

        if path := getattr(self.base, name):
            with _row():
                st.markdown(f":green[:material/check_circle:] {label}", width="stretch")
                if name == "logo":
                    st.image(read_logo(path), width=110)
                icon_button("close", f"Remove the {name}", f"drop:{name}", use, None)
        elif upload := st.file_uploader(label, endings, max_upload_size=50, key=self._kept(name)["key"]):
            with self.workspace.draft() as draft:
                (tried := draft / name).write_bytes(upload.getvalue())
                try:
                    check(tried)
                except RunoffError as error:
                    st.error(escape(str(error).replace(repr(name), repr(upload.name), 1)))
                    return
            use(outlines.keep_file(self.workspace, upload.getvalue()))
            st.rerun()

    def _kept(self, name: str) -> dict[str, Any]:
        return {"key": f"outline:{self.state.get('outline_turn', 0)}:{name}", "persist_state": "session"}


def _row() -> Any:
    return st.container(horizontal=True, vertical_alignment="center", wrap=False, gap="small")


def _movers(order: list[str], position: int, title: str, arrange: Callable[[list[str]], None]) -> None:
    for word, other in (("up", position - 1), ("down", position + 1)):
        moved = [each for each in order if each != order[position]]
        moved.insert(other, order[position])
        key, stuck = f"{word}:{order[position]}", not 0 <= other < len(order)
        icon_button(f"arrow_{word}ward", f"Move {title} {word}", key, arrange, moved, disabled=stuck)
