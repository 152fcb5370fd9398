import pytest

import engine


@pytest.fixture(scope="session")
def curtailment_run(book_panel):
    """A point estimate, which is fitted at once."""
    return engine.fit(
        book_panel, engine.Spec(model="fractional_logit", covariates=["credit_score", "rate_incentive"])
    )


@pytest.fixture(scope="session")
def null_run(book_panel):
    return engine.fit(book_panel, engine.Spec(model="aalen_johansen"))
