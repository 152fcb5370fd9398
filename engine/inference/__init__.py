"""Mode finding, samplers and convergence. Nothing here knows what a loan is."""
