"""The question of `outage_size`, and the rules by which `auto` answers it.

The search goes first where it applies, as it certifies every row at once. Enumeration takes any criterion,
and tilting takes the large thresholds that are left. A patience here counts all the turns of a method.
"""

import math

import jax
import numpy as np

from reljax._engine.rules import Rule, RuleTable
from reljax._estimate.served import Served
from reljax._estimate.unknown import is_unknown, nan_where
from reljax._methods.diagrams.exact import ExactMethod
from reljax._methods.diagrams.frontier import FrontierMethod
from reljax._methods.factoring.factoring import FactoringMethod
from reljax._methods.method import Method
from reljax._methods.scope import Refusal
from reljax._methods.states.task import RowsTask
from reljax._questions.judged.question import JudgedRows
from reljax._questions.judged.rules import ENUMERATION, TILTED, JudgedEvidence, rule_for
from reljax._questions.outage_size.losses import Losses
from reljax._questions.outage_size.result import OutageSize
from reljax._questions.outage_size.search_run import SizeSearchRun, takes_search
from reljax._questions.outages.totals import methods_in_words
from reljax._questions.solve import methods
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings

_TURNS = (1.5, 6.0, 40.0)  # modelled seconds
_LARGEST_SEARCH = 1500  # links. On more, the sizes are too many for any threshold that would be of use


class _SizeEvidence(JudgedEvidence):
    def start(self, method: Method) -> Run[Served]:
        given = (self.task, self.settings, self.best)
        if isinstance(method, ExactMethod | FrontierMethod):
            return SizeSearchRun(*given, method.options.max_states, isinstance(method, ExactMethod))
        return super().start(method)


def _suits_the_search(evidence: JudgedEvidence) -> bool:
    return takes_search(evidence.task) and evidence.network.num_edges <= _LARGEST_SEARCH


def _turns(seconds: float) -> tuple[Rule, ...]:
    return (
        rule_for(methods.BEAM, 2 * seconds, _suits_the_search),
        rule_for(ENUMERATION, seconds),
        rule_for(TILTED, seconds),
    )


class LossesOver(JudgedRows):
    """Its answer has a row for each threshold, and a last one for the mean."""

    rules = RuleTable(
        (*(rule for seconds in _TURNS for rule in _turns(seconds)), rule_for(ENUMERATION, math.inf))
    )

    def __init__(
        self, task: RowsTask, total_demand: float, method: Method | None, settings: RunSettings, atol: float
    ) -> None:
        super().__init__(task, method, settings, atol)
        self.total_demand = total_demand
        if method is not None and (
            isinstance(method, FactoringMethod) or getattr(method.options, "resample", None)
        ):
            raise self.refusal(method)

    def refusal(self, method: Method) -> Refusal:
        return Refusal(
            f"method {method.name!r} gives no sizes of outages here; choose one of auto, enumeration, "
            "monte_carlo, or under plain connectivity exact or frontier"
        )

    def evidence(self, piece: RowsTask) -> _SizeEvidence:
        return _SizeEvidence(piece, self.settings, self.best)

    def preview(self, answer: Served) -> OutageSize:
        return self.sizes(answer)

    def sizes(self, answer: Served) -> OutageSize:
        losses = self.task.structure
        assert isinstance(losses, Losses)
        chances = answer.chances
        converged = chances.log_shortfalls(self.best.rtol, self.best.atol) <= 0
        with_mean = chances.estimate(converged, methods_in_words(chances))
        mean = nan_where(is_unknown(with_mean), with_mean.unreliability)[-1]
        low, high = (float(end[-1]) for end in with_mean.unreliability_interval)
        estimate = jax.tree.map(lambda rows: rows[:-1], with_mean)

        per_year, errors = answer.per_year[:, :-1]
        has_rates = self.task.rates is not None
        return OutageSize(
            thresholds=losses.thresholds,
            estimate=estimate,
            per_year=nan_where(errors == np.inf, np.maximum(per_year, 0)) if has_rates else None,
            per_year_error=errors if has_rates else None,
            mean=float(mean),
            mean_interval=(low, high),
            total_demand=self.total_demand,
            converged=bool(converged.all()),
        )
