"""The question behind every driver that is given a criterion: how likely is each row of it to fail?

`solve`, `sweep`, `importance` and `frequency` ask it with one row, and `outages` and `pairwise` with many.
"""
