"""Coefficient bounds, after Brown, Colbourn and Nowakowski. Everything is in exact integers."""
