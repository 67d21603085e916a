"""The chance that each node is served, all in one pass: reductions to undo, and a search there and back."""
