"""Frontier-based search: add one part at a time, and merge the histories that the rest cannot tell apart.

`order` decides the sequence, `partitions` and `reach` say how states change, `masses` carries a
weight for each state, and `search` puts them together.
"""
