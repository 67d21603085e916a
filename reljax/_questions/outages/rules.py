"""The rules by which `auto` chooses the methods for a pass.

The search, simulation and factoring each have a short turn, and then a long one. So none costs far more than
the one that succeeds. Each row keeps the tightest interval that any has given it.
"""

import math
from collections.abc import Callable

from reljax._engine.rules import Rule, RuleTable, always
from reljax._methods.method import Method
from reljax._questions.outages import costs
from reljax._questions.outages.evidence import PassEvidence
from reljax._questions.solve import methods


def _rule(method: Method, applies: Callable[[PassEvidence], bool], seconds: float) -> Rule:
    # A pass that is one of many may get next to no time. It still has one round, which is often enough.
    return Rule(method, applies, patience=lambda evidence: seconds, even_if_late=True)


def _has_no_time_to_search(evidence: PassEvidence) -> bool:
    """A search that is cut off leaves no answer at all."""
    return 2 * costs.SEARCH_A_LINK * evidence.network.num_edges > evidence.settings.seconds_left


def _suits_factoring(evidence: PassEvidence) -> bool:
    return evidence.has_strong_links or not evidence.has_key


def _turns(seconds: float) -> tuple[Rule, ...]:
    """A turn for each method, with that patience."""

    def suits_simulation(evidence: PassEvidence) -> bool:
        # Where links are weak, a first round is worth its compile, as it shows how common the outages are.
        if not evidence.has_strong_links:
            return True
        return not evidence.run_of(methods.MONTE_CARLO).is_too_slow(1, seconds)

    return (
        _rule(methods.BEAM, always, seconds),
        _rule(methods.MONTE_CARLO, suits_simulation, seconds),
        _rule(methods.FACTORING, _suits_factoring, seconds),
    )


RULES = RuleTable(
    (
        _rule(methods.MONTE_CARLO, _has_no_time_to_search, 0),
        *_turns(costs.FIRST_TURN),
        *_turns(costs.SECOND_TURN),
        _rule(methods.MONTE_CARLO, always, math.inf),
    )
)
