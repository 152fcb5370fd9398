"""The packs that have been built."""

import streamlit as st

from dashboard import access
from dashboard.widgets import export
from dashboard.widgets.text import escape, icon_button, show_warnings
from engine.workspace.packs import Ending, StoredPack, remove_pack, stored_packs
from engine.workspace.store import Workspace

KINDS: dict[Ending, tuple[str, str]] = {
    ".pdf": ("PDF", "application/pdf"),
    ".pptx": ("PowerPoint", "application/vnd.openxmlformats-officedocument.presentationml.presentation"),
    ".html": ("HTML", "text/html"),
}
_PAGES_ACROSS = 3


def show_packs() -> None:
    packs, faults = stored_packs(Workspace())
    show_warnings(faults)
    _show_own([pack for pack in packs if access.is_own(pack.info.author)])
    if others := [pack for pack in packs if not access.is_own(pack.info.author)]:
        with st.expander(f"Colleagues' packs ({len(others)})"):
            for pack in others:
                _show_pack(pack, latest=False)


def _show_own(packs: list[StoredPack]) -> None:
    if not packs:
        st.caption("A pack appears here when it is built, and stays in the workspace until you delete it.")
        return
    with st.container(border=True):
        _show_pack(packs[0], latest=True)
        show_warnings(packs[0].info.warnings, border=False)
        if pages := packs[0].previews():
            with st.container(key="pages"):
                columns = st.columns(_PAGES_ACROSS, gap="xsmall")
                for position, page in enumerate(pages):
                    columns[position % _PAGES_ACROSS].image(str(page), width="stretch")
    if packs[1:]:
        with st.expander(f"Earlier packs ({len(packs) - 1})"):
            for pack in packs[1:]:
                _show_pack(pack, latest=False)


def _show_pack(pack: StoredPack, *, latest: bool) -> None:
    info, (kind, mime) = pack.info, KINDS[pack.info.ending]
    own = access.is_own(info.author)
    built = f"{info.built.astimezone():%d %b %Y at %H:%M}" + f" by {info.author}" * (not own)
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        with st.container(gap=None, width="stretch"):
            st.markdown(f"**{escape(info.title)}**")
            st.caption(escape(f"{info.kind}, built {built}. {info.source}"))
        export.download(
            f"Download {kind}",
            pack.read,
            pack.file_name,
            mime,
            pack.folder.name,
            type="primary" if latest else "secondary",
            icon=":material/download:",
            width="content",
        )
        if own:
            icon_button(
                "delete", "Move this pack to the trash", pack.folder.name, remove_pack, Workspace(), pack
            )
