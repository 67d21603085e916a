"""`sweep`: the reliability at many probabilities."""
