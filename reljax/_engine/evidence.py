"""What the rules of a question may look at, and how the answers of several methods become one."""

from abc import ABC, abstractmethod
from typing import Generic

from reljax._graph.network import Network
from reljax._kernels.forms import is_wide_here
from reljax._methods.method import Method
from reljax._runs.run import Answer, Run
from reljax._runs.settings import RunSettings


class Best(ABC, Generic[Answer]):
    """The best answer so far, from all the methods that have had a turn. There is one kind for each kind of
    answer.

    Attributes
    ----------
    unknown : the answer before any work.
    answer : the best one so far.
    latest : the latest answer of each run, in the order in which they first answered.
    leader : the run that the best answer comes from, if it comes from one alone.
    shrink : how many times as loose as now the caller wants the answer to be.
    """

    def __init__(self, unknown: Answer) -> None:
        self.unknown = unknown
        self.answer = unknown
        self.latest: dict[Run[Answer], Answer] = {}
        self.leader: Run[Answer] | None = None
        self.shrink = 1.0

    @abstractmethod
    def take(self, run: Run[Answer], answer: Answer) -> None:
        """Record a run's new answer in `latest`, and bring `answer` up to date."""

    def shrink_for(self, run: Run[Answer]) -> float:
        """What to ask of that run, as a factor on the width of its own latest answer."""
        return self.shrink


class Evidence(ABC, Generic[Answer]):
    """What is known about one piece of a question. Each question adds the facts that its rules need.

    A rule's condition only reads the evidence. A fact that is costly is found when it is first read, and
    remembered. If that takes a run, as a pilot does, the run is kept for its turn, so no work is done twice.

    Attributes
    ----------
    tried : the methods that have had a turn. Only the scheduler adds to it.
    """

    def __init__(self, network: Network, settings: RunSettings, best: Best[Answer]) -> None:
        self.network = network
        self.settings = settings
        self.best = best
        self.has_key = settings.seed is not None
        self.is_wide = is_wide_here(settings.mesh)
        self.tried: set[Method] = set()
        self._runs: dict[Method, Run[Answer]] = {}

    @abstractmethod
    def start(self, method: Method) -> Run[Answer]:
        """A new run of that method on this piece."""

    def run_of(self, method: Method) -> Run[Answer]:
        """The one run of that method. A method that has several turns goes on from where it stopped."""
        if method not in self._runs:
            self._runs[method] = self.start(method)
        return self._runs[method]

    def has_started(self, method: Method) -> bool:
        return method in self._runs
