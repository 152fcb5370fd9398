"""Stored data sets and runs, and the background jobs that make them."""
