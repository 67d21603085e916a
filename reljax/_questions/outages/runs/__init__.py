"""What each method does for the drivers, to give a row for each node."""
