"""Permutation Monte Carlo: the order in which components merge, and the chance that they do so in time."""
