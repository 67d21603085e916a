"""`importance`: how much each part matters."""
