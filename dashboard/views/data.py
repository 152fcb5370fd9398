"""Did it read my file rightly?"""

import streamlit as st

from dashboard import selection
from dashboard.widgets import frame
from dashboard.widgets.data_report import show_report
from dashboard.widgets.import_steps import forget_pending, show_import_steps
from dashboard.widgets.text import escape

if st.session_state.pop("finished_job", None) == "import":
    forget_pending()
    st.session_state["importing"] = False

frame.begin("data")
data = selection.chosen_data()
importing = data is None or st.session_state.get("importing", "pending" in st.session_state)
if data:
    with st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="distribute"):
        st.subheader("Bring in a file" if importing else escape(data.name), anchor=False, width="content")
        st.button(
            f"Back to {escape(data.name)}" if importing else "Bring in a file",
            icon=":material/arrow_back:" if importing else ":material/upload_file:",
            on_click=st.session_state.update,
            args=({"importing": not importing},),
        )
if data and not importing:
    show_report(data)
else:
    show_import_steps()
