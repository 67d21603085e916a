"""`frequency`: how often the terminals lose their connection."""
