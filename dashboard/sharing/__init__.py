"""Serving a team: who may enter, and the gate that every request passes."""
