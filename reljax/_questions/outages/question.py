"""The question of one pass: for each of some nodes, how likely is it not to be served from some sources?"""

import numpy as np

from reljax._engine.best_served import BestServed, shortfall
from reljax._engine.question import RuledQuestion
from reljax._estimate.intervals import Intervals
from reljax._estimate.served import Risks, Served
from reljax._graph.parts import NODES
from reljax._methods.method import Method
from reljax._methods.scope import OUTAGES
from reljax._questions.outages.evidence import PassEvidence
from reljax._questions.outages.rules import RULES
from reljax._questions.outages.search.record import ServiceRecorder
from reljax._questions.outages.service import Service
from reljax._runs.progress_bar import Headway
from reljax._runs.settings import RunSettings


class NodeOutages(RuledQuestion[Served, Served]):
    """A row is precise within `rtol`, or within `atol`. `reduce` says whether the reductions may be used."""

    name = OUTAGES
    rules = RULES

    def __init__(
        self, service: Service, method: Method | None, settings: RunSettings, atol: float, reduce: bool
    ) -> None:
        super().__init__(method, settings)
        self.service = service
        self.atol = atol
        self.reduce = reduce

    def reduced(self) -> ServiceRecorder:
        """Only reductions that can be undone are valid, since every node needs its own value.

        The recorder applies them on each tape that it records, and undoes them after its search.
        """
        service = self.service
        can_fail = service.parts.by_kind(service.parts.p)[NODES] > 0
        return ServiceRecorder(service.network, can_fail, service.rows, self.reduce)

    def evidence(self, piece: ServiceRecorder) -> PassEvidence:
        best = BestServed(self.unknown(), self.settings.rtol, self.atol)
        return PassEvidence(self.service, piece, self.settings, best)

    def unknown(self) -> Served:
        """Only the rows whose outcome is certain are known."""
        service = self.service
        chances = Intervals.bracket(
            "none",
            works=np.where(service.is_sure, 0, -np.inf),
            fails=np.where(service.has_path, -np.inf, 0),
            undecided=np.where(service.is_uncertain, 0, -np.inf),
            slack=0,
        )
        per_year = np.array([np.zeros(len(service.rows)), np.where(service.is_uncertain, np.inf, 0)])

        # A row whose outcome is certain can owe its loss only to a link that is never up.
        links = service.parts.edges
        shares = Risks.unknown(links, service.weights[service.is_uncertain].sum())
        if_never_up = Risks.unknown(links, service.weights[~service.is_sure].sum())
        log_errors = np.where(links.q == 0, if_never_up.log_errors, shares.log_errors)
        return Served(chances, per_year, shares._replace(log_errors=log_errors))

    def is_precise(self, answer: Served) -> bool:
        return shortfall(answer, self.settings.rtol, self.atol) <= 1

    def headway(self, answer: Served) -> Headway:
        rtol = self.settings.rtol
        return Headway.by_width(rtol * shortfall(answer, rtol, self.atol), rtol)

    def result(self, answer: Served) -> Served:
        return answer
