"""One engine for every question.

A driver checks its arguments, states them as a `Question`, and hands that to the scheduler. The scheduler
holds the time limit, the progress reports and the best answer so far. A question that can be answered by
several methods is a `RuledQuestion`, whose table of `rules` says which method has its turn, and for how long.
"""
