"""The zero-one-inflated beta model of SMM (Iberico, 2023), and its challengers."""
