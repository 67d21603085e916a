"""`solve`: how likely the terminals are to stay connected."""
