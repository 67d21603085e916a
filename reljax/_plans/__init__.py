"""Plans: a method split into combinatorics on the host, and a pure function of arrays.

plan.py                 the `Plan`, and `prepare`, which makes one
probability_checks.py   from a user's probabilities to the vectors that a method takes
evaluate.py             `evaluate`, which hands on to evaluate_one.py or evaluate_stack.py
under_criteria.py       the part of `prepare` for plans that take a criterion
sample_states.py        `sample_states`, which draws by state_draws.py and with a plan's state_layout.py
gradient.py             `gradient`
expected_paths.py       `log_expected_paths`
stack.py                `stack`, for graphs and for plans
"""
