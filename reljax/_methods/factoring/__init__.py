"""The method `factoring`, for rare failures between any terminals.

`factoring.py` grows a tree of branches for certified bounds, and `broken_paths.py` samples the branches that
stay open. The tree itself is in `reljax._structure.cuts`.
"""
