"""The exact method for small dense graphs: dynamic programming over the sets of nodes."""
