"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

They need Matplotlib, which the `plot` extra installs.
"""

from reljax.plot._curves import coefficients, curve, outage_size
from reljax.plot._maps import network, outages

__all__ = ["coefficients", "curve", "network", "outage_size", "outages"]
