"""`outage_size`: the chance to lose more than each share of the demand.

Each threshold is a row of one structure function (`losses.py`), so enumeration and simulation answer as they
do for any other. Large outages are too rare for those, and two more methods are for them: a frontier-based
search that carries the sizes of components (`search.py`), and importance sampling with a tilt.
"""
