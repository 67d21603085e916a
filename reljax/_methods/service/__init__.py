"""The methods that give a row for each node: who is served from some sources."""
