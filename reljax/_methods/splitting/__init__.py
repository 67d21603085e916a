"""Multilevel splitting: populations of trials that are cloned toward a rare outcome."""
