"""`outages` and `pairwise`: who loses service, with a row for each node or pair."""
