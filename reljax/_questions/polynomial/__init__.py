"""The reliability polynomial: its coefficients, exact and sampled."""
