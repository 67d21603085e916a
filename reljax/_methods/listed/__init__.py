"""The plans of `enumeration`, and of `monte_carlo` under a criterion. They take any structure function.

Such a plan is a list of the likeliest states with their verdicts, and the open boxes that hold all the other
states (`_structure/state_order.py`). The list is exact at any probabilities, and the boxes are either left
undecided or sampled. Direct simulation is the plan with an empty list and one box. All of it is wide by
nature, so it has no scalar form.

state_list.py   the plan's arrays, and how the host makes them
masses.py       the chances of the listed states and of the boxes
draws.py        states that are drawn from them
slopes.py       the derivatives of the masses
trials.py       what samples of the boxes add to the answer and to its derivatives
outcomes.py     the estimate
planner.py      the planners, and the rule by which JAX differentiates them
"""
