"""The automatic choice of a method: `evidence` is what can be found out, and `rules` what follows."""
