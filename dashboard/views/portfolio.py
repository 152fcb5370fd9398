"""What happens to the book, under which scenario?"""

from dashboard.widgets import frame
from dashboard.widgets.pickers import view_picker
from dashboard.widgets.portfolio.setup import show_setup
from dashboard.widgets.portfolio.views import VIEWS
from dashboard.widgets.text import show_warnings

frame.begin("portfolio")
run, source = frame.need_run()
show_warnings(run.doubts)
setup, row = show_setup(frame.need_data(), frame.need_stored_run(), source)
VIEWS[view_picker(list(VIEWS), "portfolio view")](setup, row)
