"""What the rules of a pass may look at, and how each method starts on one."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from reljax._engine.best_served import BestServed
from reljax._engine.evidence import Evidence
from reljax._estimate.served import Served
from reljax._methods.method import Method
from reljax._questions.outages.runs.factoring import RowFactoringRun
from reljax._questions.outages.runs.search import BeamSearchRun, exact_run
from reljax._questions.outages.runs.simulation import RowSimulationRun
from reljax._questions.outages.search.record import ServiceRecorder
from reljax._questions.outages.service import Service
from reljax._questions.solve import methods
from reljax._questions.solve.rules import STRONG
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings


class PassEvidence(Evidence[Served]):
    """Facts about one pass. `recorder` runs its searches, after the reductions."""

    best: BestServed

    def __init__(
        self, service: Service, recorder: ServiceRecorder, settings: RunSettings, best: BestServed
    ) -> None:
        super().__init__(service.network, settings, best)
        self.service = service
        self.recorder = recorder

    @cached_property
    def has_strong_links(self) -> bool:
        p_fail = self.service.parts.edges.p
        return not len(p_fail) or bool(np.median(p_fail) <= STRONG)

    def start(self, method: Method) -> Run[Served]:
        starts: dict[str, Callable[[], Run[Served]]] = {
            "exact": lambda: exact_run(self.service, self.recorder, method.options),
            "frontier": lambda: self._start_beam(method),
            "factoring": lambda: RowFactoringRun(self.service, self.settings, self.best.atol),
            "monte_carlo": lambda: RowSimulationRun(self.service, self.settings, self.best),
        }
        return starts[method.name]()

    def _start_beam(self, method: Method) -> Run[Served]:
        # The beam of `auto` spares the narrow blocks. One that the user asked for is a beam throughout.
        tries_exact = method is methods.BEAM
        largest = method.options.max_states or math.inf
        return BeamSearchRun(self.service, self.recorder, self.best, largest, tries_exact)
