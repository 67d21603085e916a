"""`polynomial`: the coefficients of the reliability polynomial, counted exactly or sampled.

When all m edges fail with one probability p, the reliability is sum N[t] (1 - p)^t p^(m - t). The count N[t]
is the number of sets of t working edges that connect the terminals. Its share is N[t] / C(m, t), the chance
that a random set of t edges connects them. The samplers estimate shares, in logs. They follow Harris and
Sullivan, Sequential importance sampling algorithms for estimating the all-terminal reliability polynomial of
sparse graphs, APPROX/RANDOM 2015. docs/papers.md lists where they depart from it.

    The result             result.py, which evaluates by bernstein.py and noise.py; vectors.py
    Exact counts           exact_counts.py
    One sample             top_down.py, bottom_up.py and smc.py, on orders.py and covers.py
    The choice of sampler  options.py and samplers.py, and the hybrid's exponents.py
    Many samples           batches.py tallies them, beside the counts of known.py that need none
    As a pure function     pure.py
    To a given precision   driver.py and question.py, on runs.py, pilot.py and costs.py

Arrays with an entry for each count are said to be (m + 1,). In compiled code m is the capacity of the padded
graph, and the counts past its real edges are 0.
"""
