"""Rare failures between any terminals, from minimum cuts."""
