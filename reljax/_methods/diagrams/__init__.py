"""The methods `exact` and `frontier`, whose answers come from the search in `reljax._structure.frontier`.

Under `solve`, each searches in floats and compiles nothing: `exact` once, and `frontier` in the rounds of
`beam_runs`, `threshold_run` and `resampled_run`. For a plan, each records its search as a `diagram`.
"""
