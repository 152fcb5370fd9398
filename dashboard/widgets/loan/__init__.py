"""The parts of the Loan page."""
