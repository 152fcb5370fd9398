"""The models that a run is measured against. Each is fitted by optimisation and stored as plain tables."""
