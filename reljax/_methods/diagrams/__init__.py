"""Exact and certified answers from decision diagrams, built by frontier-based search."""
