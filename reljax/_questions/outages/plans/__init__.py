"""What each method does for `prepare(graph, method, sources=...)`."""
