"""The entry points that run on the host, one a file."""
