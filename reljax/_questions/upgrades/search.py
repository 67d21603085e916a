"""Choose links within a budget: a model proposes them, and full evaluations decide as far as time allows.

If the choices are few, all are tried. Otherwise the search is greedy and then local:

1. It fills the budget move by move. A move is one link, or a pair that helps mainly together. The model ranks
   the moves by their gain over their cost, and full evaluations choose among the first few.
2. It takes one or two links out of the best choice and fills the budget again, for as long as that helps.

Gains may grow as links are added, since two can help only together, as do the halves of a new route through a
spare node. So all gains are found anew at each step, and no link is skipped for an earlier gain.

The search is a generator, which pauses before each full evaluation. That is where the scheduler reports
progress, and where it ends the search once time is up.
"""

import itertools
from collections.abc import Callable, Collection, Generator, Iterator
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from reljax._questions.upgrades.costs import WITH_LINK_SHARE_OF_STEP
from reljax._questions.upgrades.scenarios import Gains
from reljax._structure.deadline import check_time

Choice = tuple[int, ...]  # positions among the candidates
T = TypeVar("T")
Pausing = Generator[Choice, None, T]  # yields each choice just before it is evaluated, and returns a T

_BUDGET_SLACK = 1 + 1e-12  # for the rounding of costs such as 0.1 + 0.2
_NO_GAIN = 1e-12  # a fall by less than this share of the objective is only rounding
_LISTING_STEPS_PER_CHOICE = 30  # allowed in listing all the choices, before they are taken to be too many
_SHORTLIST = 8  # the moves that are evaluated at each step, when the local search first turns to evaluations

_PAIR_SECONDS = 0.05  # modelled, to look for pairs at one step
_PAIR_SCENARIOS = 200  # pairs are looked for in only this many of the heaviest scenarios
_PAIR_SYNERGY = 1.5  # a pair is a move if its first link multiplies the gain of its second by more than this


class Model(Protocol):
    """A cheap guess at what each candidate would gain, which only proposes."""

    @property
    def gains(self) -> Gains: ...

    @property
    def seconds(self) -> float:
        """Modelled, of finding the gains."""

    def with_link(self, link: int) -> Self:
        """The model of the network with that candidate built."""

    def heaviest(self, count: int) -> Self:
        """A smaller one, with about so many of the ways to fail."""


class Score(NamedTuple):
    """What a full evaluation says of a choice."""

    value: float  # the objective
    complement: float  # 1 - value, with its own digits
    twin_gains: np.ndarray | None = None  # (candidates,): exact gains, for those that run beside a link


class _Partial(NamedTuple):
    """A choice that is being built, by going through the candidates from the cheapest up."""

    num_decided: int
    choice: Choice
    room: float  # what is left of the budget
    cheapest_skipped: float


class _Refill(NamedTuple):
    """A way to fill the budget: from which links, and by what rule."""

    start: Choice
    shortlist: int  # the moves that are evaluated at each step; with 0, the model alone decides
    by_cost: bool = True  # whether moves are ranked by their gain for each unit of cost, or for each link
    barred: Collection[int] = ()


class UpgradeSearch:
    """The search. It can be cut off at any moment, since `best` is always a choice within the budget.

    Parameters
    ----------
    score : makes one full evaluation. It is called once at most for any set of links.
    costs : (candidates,)
    evaluations : how many full evaluations may be made, beyond one for each link that is chosen.
    model_seconds : the modelled time for the model, after which the search only completes its first choice.
    may_harm : whether a link can make things worse.

    Attributes
    ----------
    is_exhaustive : whether every choice has been tried.
    is_finished : whether `run` has come to its end, and so `best` is in the order in which to build.
    """

    def __init__(
        self,
        score: Callable[[Choice], Score],
        costs: np.ndarray,
        budget: float,
        evaluations: int,
        model_seconds: float,
        may_harm: bool = False,
    ) -> None:
        self.best: Choice = ()
        self.is_exhaustive = False
        self.is_finished = False
        self._score = score
        self._costs = costs
        self._budget = budget * _BUDGET_SLACK
        self._evaluations = evaluations
        self._seconds_left = model_seconds
        self._may_harm = may_harm
        self._scores: dict[frozenset[int], Score] = {}
        # A link that costs nothing is given this price, so that gains can be divided by it.
        self._least_price = max(1e-9 * self._budget, 1e-300)

    def run(self, build_model: Callable[[], Model]) -> Pausing[None]:
        """The whole search. The model is built only if the choices are too many to try."""
        choices = self._full_choices(max(self._evaluations, 1))
        if choices is None:
            yield from self._search(build_model())
        else:
            for choice in choices:
                yield from self._offer(choice)
            self.is_exhaustive = True
        self.best = yield from self._in_order(self.best)
        self.is_finished = True

    def _search(self, model: Model) -> Pausing[None]:
        """Make a greedy choice, and improve it for as long as the evaluations and the model's time last."""
        # The greedy choice may use half of the evaluations, spread over the most steps that it can take.
        most_steps = max(int(np.searchsorted(np.cumsum(np.sort(self._costs)), self._budget)), 1)
        yield from self._fill(model, _Refill((), shortlist=max(self._evaluations // (2 * most_steps), 1)))

        # A dear link can be worth more than the cheap ones together.
        if self._costs_differ and self._seconds_left > 0:
            choice = yield from self._fill(model, _Refill((), shortlist=0, by_cost=False))
            yield from self._offer(choice)

        is_improving = True
        while is_improving:
            is_improving = yield from self._try_refills(model)

    def _try_refills(self, model: Model) -> Pausing[bool]:
        """Try the choices near the best one. Returns True at the first that beats all that were offered."""
        for refill in self._refills():
            choice = yield from self._fill(model, refill)
            is_better = yield from self._offer(choice)
            if is_better:
                return True
        return False

    def _in_order(self, choice: Choice) -> Pausing[Choice]:
        """The choice without links that add nothing, and with the most useful first, if time allows."""
        evaluations_needed = len(choice) * (len(choice) + 3) / 2
        if evaluations_needed > self._evaluations:
            return choice
        kept = choice
        for link in reversed(choice):
            without = tuple(other for other in kept if other != link)
            yield from self._evaluate(without, kept)
            if not self._gain(without, kept):
                kept = without

        ordered: Choice = ()
        while len(ordered) < len(kept):
            moves: list[Choice] = [(link,) for link in kept if link not in ordered]
            ordered += yield from self._best_move(ordered, moves, by_cost=True)
        return ordered

    # Full evaluations.

    def _evaluate(self, *choices: Choice) -> Pausing[None]:
        """See that each of the choices has a score."""
        for choice in choices:
            if frozenset(choice) not in self._scores:
                yield choice
                self._scores[frozenset(choice)] = self._score(choice)

    def _gain(self, before: Choice, after: Choice) -> float:
        """The fall in the objective between two evaluated choices, or 0 if there is none beyond rounding."""
        old = self._scores[frozenset(before)]
        new = self._scores[frozenset(after)]
        # Near 1, only the complement has the digits to show a change.
        if old.value < 0.5:
            fall = old.value - new.value
            scale = old.value
        else:
            fall = new.complement - old.complement
            scale = old.complement
        return fall if fall > _NO_GAIN * abs(scale) else 0.0

    def _best_move(self, choice: Choice, moves: list[Choice], by_cost: bool) -> Pausing[Choice]:
        """The first of the moves that adds the most to a choice for its price, by full evaluations."""
        yield from self._evaluate(choice, *(choice + move for move in moves))

        def worth(move: Choice) -> float:
            price = max(self._cost(move), self._least_price) if by_cost else len(move)
            return self._gain(choice, choice + move) / price

        return max(moves, key=worth)

    def _offer(self, choice: Choice) -> Pausing[bool]:
        """Make it the best choice if it is better, and return whether it was."""
        yield from self._evaluate(self.best, choice)
        is_better = self._gain(self.best, choice) > 0
        if is_better:
            self.best = choice
        return is_better

    # Limits.

    @property
    def _has_time(self) -> bool:
        return len(self._scores) < self._evaluations and self._seconds_left > 0

    @property
    def _costs_differ(self) -> bool:
        return bool(np.ptp(self._costs))

    def _cost(self, choice: Choice) -> float:
        return float(self._costs[list(choice)].sum())

    # The choices to try.

    def _full_choices(self, most: int) -> list[Choice] | None:
        """Every choice to which no link can be added, or None if there seem to be more than `most`.

        If a link never does harm, the best choice is among these. Otherwise the smaller ones are listed too.
        """
        by_cost = np.argsort(self._costs, kind="stable").tolist()
        found: list[Choice] = []
        waiting = [_Partial(0, (), self._budget, np.inf)]
        for _ in range(_LISTING_STEPS_PER_CHOICE * self._evaluations + 2 * len(by_cost)):
            if not waiting or len(found) > most:
                break
            i, choice, room, cheapest_skipped = waiting.pop()
            if i < len(by_cost) and self._costs[by_cost[i]] <= room:
                link = by_cost[i]
                cost = self._costs[link]
                waiting.append(_Partial(i + 1, choice, room, min(cheapest_skipped, cost)))
                waiting.append(_Partial(i + 1, (*choice, link), room - cost, cheapest_skipped))
            elif cheapest_skipped > room or self._may_harm:  # no later link fits, and no skipped one
                found.append(choice)
        return None if waiting or len(found) > most else found

    def _refills(self) -> Iterator[_Refill]:
        """Ways to reach choices near the best one, while there is time. The cheaper ways come first."""
        best = self.best
        rankings = (True, False) if self._costs_differ else (True,)
        # First the model alone replaces one link, and then two. Then evaluations help it to replace one.
        for shortlist, num_removed in ((0, 1), (0, 2), (_SHORTLIST, 1), (len(self._costs), 1)):
            for removed in itertools.combinations(best, num_removed):
                kept = tuple(link for link in best if link not in removed)
                for by_cost in rankings:
                    if not self._has_time:
                        return
                    affordable = min(shortlist, self._evaluations - len(self._scores))
                    yield _Refill(kept, affordable, by_cost, barred=removed)

        # Last come fresh starts from each other link, since some may help only with several more.
        for link in np.flatnonzero(self._costs <= self._budget).tolist():
            if self._has_time and link not in best:
                yield _Refill((link,), shortlist=0)

    def _fill(self, model: Model, refill: _Refill) -> Pausing[Choice]:
        """Add moves until none fits or helps. The `model` is of the network with no new link.

        Where evaluations choose the moves, the choice so far is also offered as the best after each.
        """
        choice = refill.start
        for link in choice:
            self._seconds_left -= model.seconds * WITH_LINK_SHARE_OF_STEP
            model = model.with_link(link)
        while True:
            move = yield from self._next_move(model, choice, refill)
            if not move:
                return choice
            for link in move:
                model = model.with_link(link)
            choice += move
            if refill.shortlist:
                yield from self._offer(choice)

    def _next_move(self, model: Model, choice: Choice, refill: _Refill) -> Pausing[Choice]:
        """The links to add next to a choice, which the `model` includes. Empty if nothing fits or helps."""
        check_time()
        gains = model.gains.direct
        self._seconds_left -= model.seconds
        if refill.shortlist:
            yield from self._evaluate(choice)
            exact_gains = self._scores[frozenset(choice)].twin_gains
            if exact_gains is not None:
                gains = np.fmax(gains, exact_gains)

        worths = self._proposals(model, choice, gains, refill)
        if not worths:
            return ()
        moves = sorted(worths, key=lambda move: -worths[move])
        sees_gain = worths[moves[0]] > 0
        if not refill.shortlist:
            return moves[0] if sees_gain else ()

        # The model knows only the likeliest states. So even if it sees no gain, evaluations have the last
        # word, unless there are none to spare.
        if not sees_gain and refill.shortlist == 1:
            return ()
        move = yield from self._best_move(choice, moves[: refill.shortlist], refill.by_cost)
        return move if sees_gain or self._gain(choice, choice + move) else ()

    # The model's proposals.

    def _proposals(
        self, model: Model, choice: Choice, gains: np.ndarray, refill: _Refill
    ) -> dict[Choice, float]:
        """Promising moves, each with its gain over its price. `gains` has that of each candidate alone."""
        room = self._budget - self._cost(choice)
        is_open = self._costs <= room
        is_open[[*choice, *refill.barred]] = False
        open_links = np.flatnonzero(is_open)
        prices = np.maximum(self._costs, self._least_price) if refill.by_cost else np.ones(len(gains))

        # Single links go by their gain over their price, and among equals by their reach.
        ranks = np.lexsort((-model.gains.reach[open_links], -(gains / prices)[open_links]))
        best_links = open_links[ranks[: max(refill.shortlist, 1)]].tolist()
        worths: dict[Choice, float] = {(link,): gains[link] / prices[link] for link in best_links}
        if self._seconds_left > 0:
            worths |= self._pairs(model, gains, prices, is_open, room)
        return worths

    def _pairs(
        self, model: Model, gains: np.ndarray, prices: np.ndarray, is_open: np.ndarray, room: float
    ) -> dict[Choice, float]:
        """Pairs of open links that fit the `room` and help mainly together, with their worths."""
        small_model = model.heaviest(_PAIR_SCENARIOS)
        num_tries = int(_PAIR_SECONDS / small_model.seconds)

        # A likely first link is one that often joins two pieces and yet gains little by itself.
        reach = model.gains.reach
        open_links = np.flatnonzero(is_open)
        firsts = open_links[np.argsort((gains - reach)[open_links], kind="stable")[:num_tries]]

        worths: dict[Choice, float] = {}
        for first in firsts[reach[firsts] > 0].tolist():
            self._seconds_left -= small_model.seconds
            can_follow = is_open & (self._costs <= room - self._costs[first])
            can_follow[first] = False
            later_gains = np.where(can_follow, small_model.with_link(first).gains.direct, 0)
            pair_worths = (gains[first] + later_gains) / (prices[first] + prices)
            second = int(np.argmax(np.where(later_gains > gains, pair_worths, 0)))
            if later_gains[second] > _PAIR_SYNERGY * gains[second] and (second, first) not in worths:
                worths[first, second] = pair_worths[second]
        return worths
