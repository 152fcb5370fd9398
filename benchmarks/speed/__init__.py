"""The speed of a competing-risks fit, beside its peers."""
