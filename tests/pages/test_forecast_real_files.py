import pytest

import engine
from tests.pages.test_forecast_pages import cards, show
from tests.pages.test_pages import labelled, opened


@pytest.mark.parametrize(
    ("file", "balance"), [("dcr/dcr.csv.gz", "balance_time"), ("fannie-2017q1/2017Q1.csv.gz", "balance")]
)
def test_both_pages_work_on_a_real_file(real_data, file, balance):
    workspace, panel = engine.Workspace(), engine.read_panel(real_data / file)
    workspace.fit(workspace.add_panel("real", panel))
    app = opened("loan")
    labelled(app.number_input, "Credit score").set_value(500.0).run()
    assert cards(app)["Default"][2].startswith("+")
    for view in ("Sensitivities", "Sweep"):
        show(app, "Loan view", view)

    app = opened("portfolio")
    owed = panel.latest([balance])[balance][panel.loans["open"]]
    shown = cards(app)["Balance"]
    assert shown[1] == f"{len(owed)} loans"
    assert float(shown[0].removesuffix("M")) == pytest.approx(owed.sum() / 1e6, rel=0.02)
    show(app, "Portfolio view", "Scenarios")
