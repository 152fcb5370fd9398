"""The joint model of behaviour and survival (Medina-Olivares, Lindgren, Calabrese and Crook, 2023)."""
