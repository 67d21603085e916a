"""The result types, and the statistics that turn samples into one.

A sampler adds its samples up in a *tally*: `binomial.Counts` for plain trials, and `moments.Moments` for
weighted samples. A tally's `summary` gives an estimate with its interval. A driver carries that on as an
`Interval` of `Outcome`s, in decimals, and the user gets an `Estimate`.
"""
