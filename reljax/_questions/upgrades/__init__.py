"""`upgrades`: which links to add within a budget.

A full evaluation of one choice of links is a whole call of `solve`, `outages` or `pairwise`
(`objectives.py`), so few can be afforded. A cheap model therefore proposes links. It is a list of likely
states of the network (`likely_states.py`), in which it looks for the links that would join what is apart
(`scenarios.py`). The search (`search.py`) spends the full evaluations on what the model proposes, and
`question.py` runs it. Under a criterion the model is that of `worst_rows.py`.
"""
