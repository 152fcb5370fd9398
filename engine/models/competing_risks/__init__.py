"""Competing risks of default and prepayment (Bhattacharya, Wilson and Soyer, 2019)."""
