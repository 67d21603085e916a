"""Plans: a method split into combinatorics on the host and a pure function of arrays."""
