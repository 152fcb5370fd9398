"""Navigation, and the net under every page."""

import logging
import sys
from pathlib import Path

import streamlit as st

# Streamlit puts only this folder on the path, which is not enough in a checkout that was never installed.
if (root := str(Path(__file__).resolve().parents[1])) not in sys.path:
    sys.path.append(root)

from dashboard import access, pages_index, selection
from dashboard.widgets.text import escape
from engine.errors import RunoffError
from engine.resources import BRAND

st.set_page_config(page_icon=str(BRAND / "icon.svg"), layout="wide", initial_sidebar_state=250)
if refusal := access.refusal():
    st.error(escape(refusal), icon=":material/lock:")
    st.stop()
st.logo(str(BRAND / "logo.svg"), icon_image=str(BRAND / "icon.svg"), size="large")
st.html(BRAND / "dashboard.css")
st.container(key="script").html(
    f"<script>{(BRAND / 'keyboard.js').read_text(encoding='utf-8')}</script>", unsafe_allow_javascript=True
)
page = st.navigation(pages_index.groups(), expanded=True)
st.set_page_config(page_title=f"{page.title} · Runoff")
try:
    selection.show_pickers()
    access.show_account()
    page.run()
except RunoffError as error:
    st.error(escape(error), icon=":material/error:")
except Exception:
    logging.getLogger("runoff").exception("The %s page failed", page.title)
    log = "the server's log" if access.is_shared() else "the terminal where Runoff was started"
    st.error(
        "Runoff met a fault of its own while drawing this page. Your data sets and runs are unharmed. "
        f"The details are in {log}.",
        icon=":material/error:",
    )
