"""Loan files, the panel they become, and what can be read straight off it."""
