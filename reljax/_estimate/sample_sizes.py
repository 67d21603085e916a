"""How many samples give a guaranteed relative error: the constant of the zero-one estimator theorem.

It is public as `theory.upsilon`, and lies in this layer because the stopping rules need it too.
"""

import math


def upsilon(epsilon: float, delta: float) -> float:
    """4 (e - 2) log(2 / delta) / epsilon^2.

    Over the mean of a variable in [0, 1], it is a number of samples that gives relative error epsilon with
    probability 1 - delta.

    Returns
    -------
    float

    References
    ----------
    Laumanns and Zenklusen, Estimation of small s-t reliabilities in acyclic networks, 2007, section 6.1.

    Examples
    --------
    >>> import reljax as rj
    >>> round(rj.theory.upsilon(0.1, 0.05))
    1060
    """
    if not (0 < epsilon < 1 and 0 < delta < 1):
        raise ValueError(f"epsilon and delta must lie between 0 and 1, but are {epsilon!r} and {delta!r}")
    return 4 * (math.e - 2) * math.log(2 / delta) / epsilon**2
