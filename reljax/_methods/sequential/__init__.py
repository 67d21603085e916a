"""Sequential Monte Carlo: particles that decide the edges in the order of a frontier-based search."""
