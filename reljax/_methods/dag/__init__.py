"""The method `dag_paths`, for small reliabilities between two terminals of an acyclic network.

It follows Laumanns and Zenklusen, "Estimation of small s-t reliabilities in acyclic networks" (2007).
`dag_paths.py` explains the estimator, and `paths.py` finds the distribution of its paths. A sample is a
search made of the steps in `depth_first.py`. `explore.py` runs it in the scalar form, and `lanes.py` in the
wide one.

Throughout, s and t are the two terminals, and an arc's *weight* is -log(p_fail).
"""
