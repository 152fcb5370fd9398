"""Simulation-based calibration of the default samplers."""
