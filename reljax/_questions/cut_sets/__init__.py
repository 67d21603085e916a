"""`cut_sets`: the likeliest ways to fail."""
