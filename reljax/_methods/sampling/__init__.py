"""What the sampling methods share.

`span` says which samples to draw, and `estimator` what a method must be able to do with them. `run`, `dklr`
and `gradient` drive an estimator from the host, in rounds, until an answer is precise. `sampler` joins these
into the base class of the methods, and `weighted` adds the loop that most of them need. `slopes` holds the
pieces of a sampled derivative. `hit_or_miss` stands apart: it serves the samplers that run on the host.
"""
