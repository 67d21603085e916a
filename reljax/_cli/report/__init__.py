"""The page that `reljax report` writes."""
